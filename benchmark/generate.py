"""Writes a TPC suite into a folder: a CSV file for each table, tables.json and queries.json."""

import importlib.resources
import json
import sys
from pathlib import Path

import duckdb

suite, scale, folder = sys.argv[1], float(sys.argv[2]), Path(sys.argv[3])
extension = next(Path(importlib.resources.files(f"duckdb_extension_{suite}")).rglob("*.duckdb_extension"))
scratch = folder / "scratch.duckdb"

with duckdb.connect(scratch) as db:
    db.load_extension(str(extension))
    db.execute(f"CALL {'dbgen' if suite == 'tpch' else 'dsdgen'}(sf = {scale})")
    tables = {}
    for (table,) in db.execute("SHOW TABLES").fetchall():
        db.table(table).write_csv(str(folder / f"{table}.csv"), header=False)
        tables[table] = [f"{name} {kind}" for name, kind, *_ in db.execute(f"DESCRIBE {table}").fetchall()]
    queries = db.execute(f"SELECT query_nr, query FROM {suite}_queries()").fetchall()

scratch.unlink()
(folder / "tables.json").write_text(json.dumps(tables))
(folder / "queries.json").write_text(json.dumps([{"name": f"q{number}", "sql": sql} for number, sql in queries]))
