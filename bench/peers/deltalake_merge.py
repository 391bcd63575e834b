"""Usage: deltalake_merge.py TABLE BATCH.parquet... Prints the milliseconds of each merge."""
import json
import os
import sys
import time

import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable

table = DeltaTable(sys.argv[1])
times = []
for path in sys.argv[2:]:
    batch = pq.read_table(path)
    started = time.perf_counter()
    # The key range lets files be skipped. A year would not be a valid predicate, since a revision may change it.
    bounds = pc.min_max(batch["pmid"]).as_py()
    predicate = (
        f"t.pmid >= {bounds['min']} AND t.pmid <= {bounds['max']} "
        "AND t.pmid = s.pmid AND t.author_position = s.author_position"
    )
    table.merge(batch, predicate, source_alias="s", target_alias="t", streamed_exec=False) \
        .when_matched_update_all("s.pmid_version >= t.pmid_version") \
        .when_not_matched_insert_all() \
        .execute()
    times.append((time.perf_counter() - started) * 1000)
print(json.dumps(times), flush=True)
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
