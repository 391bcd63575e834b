"""Usage: confluent_upsert.py BROKER TOPIC MESSAGES TABLE. Upserts by id in batches of 100,000, keeping no lineage."""
import io
import os
import sys

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as pj
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from deltalake import CommitProperties, DeltaTable, Transaction, write_deltalake

BATCH = 100_000
SCHEMA = pa.schema([
    ("id", pa.int64()), ("seq", pa.int64()), ("customer", pa.string()), ("city", pa.string()),
    ("state", pa.string()), ("amount", pa.float64()), ("items", pa.int64()), ("express", pa.bool_()),
])

broker, topic, left, location = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
# librdkafka fetches the next batch on its own thread while this one is merged.
consumer = Consumer({
    "bootstrap.servers": broker, "group.id": "bench", "enable.auto.commit": False,
    "queued.min.messages": 2 * BATCH, "fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10,
})
partitions = consumer.list_topics(topic).topics[topic].partitions
consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
table = None
while left > 0:
    messages = consumer.consume(min(BATCH, left), timeout=60)
    assert messages, "the topic ended early"
    left -= len(messages)
    lines = io.BytesIO(b"\n".join([message.value() for message in messages]))
    events = pj.read_json(lines, parse_options=pj.ParseOptions(explicit_schema=SCHEMA))
    # MERGE refuses a key that comes twice.
    latest = events.filter(pc.is_in(events["seq"], events.group_by("id").aggregate([("seq", "max")])["seq_max"]))
    positions = consumer.position(consumer.assignment())
    commit = CommitProperties(app_transactions=[Transaction(f"{topic}-{each.partition}", each.offset) for each in positions])
    if table is None:
        write_deltalake(location, latest, commit_properties=commit)
        table = DeltaTable(location)
        continue
    table.merge(latest, "t.id = s.id", source_alias="s", target_alias="t", commit_properties=commit) \
        .when_matched_update_all("s.seq >= t.seq") \
        .when_not_matched_insert_all() \
        .execute()
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
