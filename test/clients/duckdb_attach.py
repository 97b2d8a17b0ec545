"""Reads a server through DuckDB's postgres extension, which splits each table into ranges of ctids.

Arguments: URL, tables.
"""

import sys
from pathlib import Path

import duckdb

connection = duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 3})
connection.load_extension(str(next(Path(sys.prefix).rglob("postgres_scanner.duckdb_extension"))))
# Few pages to a task, so that even small tables are read in several ranges.
connection.execute("SET pg_pages_per_task = 7")
connection.execute(f"ATTACH '{sys.argv[1]}' AS source (TYPE postgres, READ_ONLY)")
for table in sys.argv[2:]:
    print(table, connection.sql(f"SELECT count(*) FROM source.{table}").fetchall())
    print(table, connection.sql(f"SELECT count(*), sum(hash(t)) FROM source.{table} t").fetchall())
print(connection.sql("SELECT count(DISTINCT rowid), min(label) FROM source.items WHERE id > 100").fetchall())
