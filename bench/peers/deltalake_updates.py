"""Usage: deltalake_updates.py load FILE TABLE | merge FOLDER TABLE. A merge rewrites the files that it matches."""
import os
import sys

import pyarrow.json as pj
from deltalake import DeltaTable, write_deltalake

action, source, location = sys.argv[1:]
if action == "load":
    write_deltalake(location, pj.read_json(source), partition_by=["region"])
else:
    table = DeltaTable(location)
    for name in sorted(os.listdir(source)):
        table.merge(pj.read_json(os.path.join(source, name)), "t.id = s.id", source_alias="s", target_alias="t") \
            .when_matched_update_all("s.seq >= t.seq") \
            .when_not_matched_insert_all() \
            .execute()
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
