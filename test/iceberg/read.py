"""Reads Iceberg tables as their other users would. Requests come as JSON on standard input, answers go to output."""

import json
import sys
from pathlib import Path


def plain(value):
    """What Postgres can parse back."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, (bytes, bytearray)):
        return "\\x" + value.hex()
    return None if value is None else str(value)


def pyiceberg(requests, properties):
    from pyiceberg.table import StaticTable

    for request in requests:
        scan = StaticTable.from_metadata(request["path"], properties).scan(row_filter=request.get("filter", "true"))
        columns = [values_of(column) for column in scan.to_arrow().columns]
        yield {"files": len(scan.plan_files()), "columns": columns}


def values_of(column):
    try:
        return plain(column.to_pylist())
    except (OverflowError, ValueError):
        return None  # Python has no such date.


def duckdb(requests, _):
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in ["avro", "iceberg"]:
        connection.load_extension(str(next(Path(sys.prefix).rglob(f"{name}.duckdb_extension"))))
    for request in requests:
        yield plain([list(row) for row in connection.execute(request["sql"]).fetchall()])


def spark(requests, settings):
    from pyspark.sql import SparkSession

    session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    for request in requests:
        yield plain([list(row) for row in session.sql(request["sql"]).collect()])


job = json.load(sys.stdin)
print(json.dumps(list(globals()[job["reader"]](job["requests"], job["settings"]))))
