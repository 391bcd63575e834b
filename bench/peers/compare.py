"""Usage: compare.py COLUMNS EXPECTED TABLE... Fails unless each table has the rows of the first, in any order.

COLUMNS is a list with commas, or empty for all of the first table's. Values are cast to the first table's types, since
one side may keep a time as text and another parse it. No code of silt's reads the tables.
"""
import os
import sys

import duckdb
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

from lake import attach_lake


def open_table(location):
    connection = duckdb.connect()
    connection.execute("SET TimeZone = 'UTC'")
    if os.path.exists(os.path.join(location, "catalog.ducklake")):
        attach_lake(connection, location)
        return connection.sql("FROM lake.t")
    rows = QueryBuilder().register("t", DeltaTable(location)).execute("SELECT * FROM t")
    return connection.from_arrow(pa.table(rows.read_all()))


def digest(table, types):
    values = ", ".join(f'CAST("{name}" AS {kind})' for name, kind in types.items())
    return table.aggregate(f"count(*), sum(hash(CAST(row({values}) AS VARCHAR)))").fetchone()


columns, first, *others = sys.argv[1:]
table = open_table(first)
types = {name: kind for name, kind in zip(table.columns, table.types) if not columns or name in columns.split(",")}
expected = digest(table, types)
for location in others:
    found = digest(open_table(location), types)
    if found != expected or found[0] == 0:
        print(f"{location} has the row count and digest {found}, but {first} has {expected}", file=sys.stderr, flush=True)
        os._exit(1)
print(f"The tables are equal: {expected[0]} rows, {len(types)} columns.", flush=True)
os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
