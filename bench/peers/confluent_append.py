"""Usage: confluent_append.py BROKER TOPIC MESSAGES TABLE. pyarrow infers the types from the first batch."""
import os
import sys

import pyarrow as pa
import pyarrow.json as pj
from deltalake import write_deltalake

from batches import read_batches

broker, topic, count, location = sys.argv[1:]
schema = None
for messages, commit in read_batches(broker, topic, int(count)):
    lines = pa.BufferReader(b"\n".join([message.value() for message in messages]))
    events = pj.read_json(lines, parse_options=pj.ParseOptions(explicit_schema=schema))
    schema = events.schema
    write_deltalake(location, events, mode="append", commit_properties=commit)
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
