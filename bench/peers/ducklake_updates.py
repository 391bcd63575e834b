"""Usage: ducklake_updates.py load FILE TABLE | merge FOLDER TABLE. A merge writes delete files, and never compacts."""
import os
import sys

import duckdb

from lake import attach_lake

action, source, location = sys.argv[1:]
connection = duckdb.connect()
attach_lake(connection, location)
if action == "load":
    connection.execute("CREATE TABLE lake.t (id BIGINT, seq BIGINT, region VARCHAR, name VARCHAR, balance DOUBLE)")
    connection.execute("ALTER TABLE lake.t SET PARTITIONED BY (region)")
    connection.execute("INSERT INTO lake.t BY NAME FROM read_json(?)", [source])
else:
    for name in sorted(os.listdir(source)):
        connection.execute(
            "MERGE INTO lake.t t USING (FROM read_json(?)) s ON t.id = s.id "
            "WHEN MATCHED AND s.seq >= t.seq THEN UPDATE WHEN NOT MATCHED THEN INSERT",
            [os.path.join(source, name)],
        )
connection.close()
