"""Usage: confluent_upsert.py BROKER TOPIC MESSAGES TABLE. Upserts by id in batches of 100,000, keeping no lineage."""
import io
import os
import sys

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as pj
from deltalake import DeltaTable, write_deltalake

from batches import read_batches

SCHEMA = pa.schema([
    ("id", pa.int64()), ("seq", pa.int64()), ("customer", pa.string()), ("city", pa.string()),
    ("state", pa.string()), ("amount", pa.float64()), ("items", pa.int64()), ("express", pa.bool_()),
])

broker, topic, count, location = sys.argv[1:]
table = None
for messages, commit in read_batches(broker, topic, int(count)):
    lines = io.BytesIO(b"\n".join([message.value() for message in messages]))
    events = pj.read_json(lines, parse_options=pj.ParseOptions(explicit_schema=SCHEMA))
    # MERGE refuses a key that comes twice.
    latest = events.filter(pc.is_in(events["seq"], events.group_by("id").aggregate([("seq", "max")])["seq_max"]))
    if table is None:
        write_deltalake(location, latest, commit_properties=commit)
        table = DeltaTable(location)
        continue
    table.merge(latest, "t.id = s.id", source_alias="s", target_alias="t", commit_properties=commit) \
        .when_matched_update_all("s.seq >= t.seq") \
        .when_not_matched_insert_all() \
        .execute()
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
