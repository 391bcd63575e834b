"""Usage: confluent_debezium.py BROKER TOPIC MESSAGES TABLE. Applies each key's last change in a batch with MERGE."""
import os
import sys
from base64 import b64decode
from decimal import Decimal

import orjson
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import DeltaTable, write_deltalake

from batches import read_batches

SCHEMA = pa.schema([
    ("id", pa.int64()), ("customer", pa.string()), ("city", pa.string()), ("quantity", pa.int32()),
    ("total", pa.decimal128(12, 2)), ("score", pa.float64()), ("paid", pa.bool_()), ("comment", pa.string()),
    ("updated_at", pa.timestamp("us", "UTC")), ("source_lsn", pa.int64()), ("deleted", pa.bool_()),
])


def last_changes(messages):
    rows = {}
    for message in messages:
        value = message.value()
        if value is None:
            continue  # A tombstone repeats the delete before it.
        event = orjson.loads(value)["payload"]
        row = event["after"] or event["before"]
        row["source_lsn"] = event["source"]["lsn"]
        row["deleted"] = event["op"] == "d"
        rows[row["id"]] = row
    for row in rows.values():
        if row.get("total") is not None:
            row["total"] = Decimal(int.from_bytes(b64decode(row["total"]), "big", signed=True)).scaleb(-2)
    return pa.Table.from_pylist(list(rows.values()), SCHEMA)


broker, topic, count, location = sys.argv[1:]
table = None
for messages, commit in read_batches(broker, topic, int(count)):
    changes = last_changes(messages)
    if table is None:
        write_deltalake(location, changes.filter(~pc.field("deleted")).drop_columns("deleted"), commit_properties=commit)
        table = DeltaTable(location)
        continue
    table.merge(changes, "t.id = s.id", source_alias="s", target_alias="t", commit_properties=commit) \
        .when_matched_delete("s.deleted AND s.source_lsn >= t.source_lsn") \
        .when_matched_update_all("s.source_lsn >= t.source_lsn", except_cols=["deleted"]) \
        .when_not_matched_insert_all("NOT s.deleted", except_cols=["deleted"]) \
        .execute()
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
