"""Copies tables to zstd Parquet with DuckDB's postgres extension. Arguments: URL, folder, tables."""

import sys
from pathlib import Path

import duckdb

url, folder, *tables = sys.argv[1:]
connection = duckdb.connect(config={"autoinstall_known_extensions": False})
connection.load_extension(str(next(Path(sys.prefix).rglob("postgres_scanner.duckdb_extension"))))
connection.execute(f"ATTACH '{url}' AS source (TYPE postgres)")
for table in tables:
    connection.execute(f"COPY source.{table} TO '{folder}/{table}.parquet' (COMPRESSION zstd)")
