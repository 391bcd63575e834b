"""Opens a DuckLake whose catalog and data are in one folder, which may have been copied from elsewhere."""
import os

import duckdb_extension_ducklake


def quote(text):
    return "'" + text.replace("'", "''") + "'"


def attach_lake(connection, folder):
    package = os.path.dirname(duckdb_extension_ducklake.__file__)
    version = connection.sql("SELECT version()").fetchone()[0]
    connection.load_extension(os.path.join(package, "extensions", version, "ducklake.duckdb_extension"))
    os.makedirs(folder, exist_ok=True)
    catalog = quote(f"ducklake:{folder}/catalog.ducklake")
    connection.execute(f"ATTACH {catalog} AS lake (DATA_PATH {quote(folder + '/data/')}, OVERRIDE_DATA_PATH true)")
