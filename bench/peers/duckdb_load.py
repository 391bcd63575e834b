"""Usage: duckdb_load.py FILE TABLE append|keyed. DuckDB infers the types, and streams its rows into deltalake."""
import os
import sys

import duckdb
from deltalake import write_deltalake

file, location, mode = sys.argv[1:]
reader = "read_csv" if file.endswith(".csv") else "read_json"
query = f"FROM {reader}(?)"
if mode == "keyed":
    query = f"SELECT DISTINCT ON (id) * {query} ORDER BY id, seq DESC"
connection = duckdb.connect(config={"preserve_insertion_order": False})
write_deltalake(location, connection.execute(query, [file]).to_arrow_reader(122_880))
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
