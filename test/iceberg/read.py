"""Reads Iceberg tables as their other users would. Requests come as JSON on standard input, answers go to output."""

import functools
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


@functools.cache
def open_catalog(properties_as_json):
    from pyiceberg.catalog.rest import RestCatalog

    return RestCatalog("replica", **json.loads(properties_as_json))


def open_table(request, properties):
    """Returns a table and a snapshot id. A request has a `path`, or else a `table` of the catalog and perhaps a `tag`."""
    from pyiceberg.table import StaticTable

    if "path" in request:
        return StaticTable.from_metadata(request["path"], properties), None
    table = open_catalog(json.dumps(properties)).load_table(tuple(request["table"]))
    return table, table.snapshot_by_name(request["tag"]).snapshot_id if "tag" in request else None


def pyiceberg(requests, properties):
    for request in requests:
        if request.get("list"):
            catalog = open_catalog(json.dumps(properties))
            yield [name for namespace in catalog.list_namespaces() for name in catalog.list_tables(namespace)]
            continue
        table, snapshot_id = open_table(request, properties)
        scan = table.scan(row_filter=request.get("filter", "true"), snapshot_id=snapshot_id)
        columns = [values_of(column) for column in scan.to_arrow().columns]
        yield {"files": len(scan.plan_files()), "columns": columns}


def values_of(column):
    try:
        return plain(column.to_pylist())
    except (OverflowError, ValueError):
        return None  # Python has no such date.


def polars(requests, properties):
    import polars

    for request in requests:
        table, snapshot_id = open_table(request, properties)
        frame = polars.scan_iceberg(table, snapshot_id=snapshot_id)
        if "filter" in request:
            frame = frame.filter(polars.sql_expr(request["filter"]))
        yield plain([list(row) for row in frame.collect().rows()])


def duckdb(requests, _):
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in ["avro", "httpfs", "iceberg"]:
        connection.load_extension(str(next(Path(sys.prefix).rglob(f"{name}.duckdb_extension"))))
    for request in requests:
        yield plain([list(row) for row in connection.execute(request["sql"]).fetchall()])


def spark(requests, settings):
    from pyspark.sql import SparkSession

    session = SparkSession.builder.config(map=settings).getOrCreate()
    for request in requests:
        if "path" in request:
            session.read.format("iceberg").load(request["path"]).createOrReplaceTempView("opened")
        if request.get("tasksByExecutor"):
            yield tasks_by_executor(session)
        else:
            yield plain([list(row) for row in session.sql(request["sql"]).collect()])
    session.stop()


def tasks_by_executor(session):
    executors = session.sparkContext._jsc.sc().statusStore().executorList(True)
    return {executors.apply(n).id(): executors.apply(n).completedTasks() for n in range(executors.size())}


job = json.load(sys.stdin)
print(json.dumps(list(globals()[job["reader"]](job["requests"], job["settings"]))))
