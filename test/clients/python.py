"""Usage: python.py <client> <url>. Prints what the client sees, a line for each observation."""

import asyncio
import datetime
import decimal
import sys
import threading
import uuid

PEOPLE = "SELECT * FROM people ORDER BY id"
ORDERS = "SELECT id, total FROM sales.orders ORDER BY id"
ENDLESS = "SELECT max(a.id + b.id + c.id) FROM sales.orders a, sales.orders b, sales.orders c"
FILTERS = {
    "name": "Zoë",
    "visits": 9007199254740993,
    "score": 0.1,
    "balance": decimal.Decimal("-1234.5"),
    "born": datetime.date(1990, 2, 3),
    "joined": datetime.datetime(2020, 6, 1, 8, tzinfo=datetime.timezone.utc),
    "patience": datetime.timedelta(days=1, seconds=7384),
    "key": uuid.UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    "photo": b"\x00\xff\x10",
    "active": True,
    "mood": "happy",
}


def use_psycopg(url):
    import psycopg
    from psycopg.types.composite import CompositeInfo, register_composite
    from psycopg.types.enum import EnumInfo, register_enum

    with psycopg.connect(url) as db:
        print(db.info.encoding, db.info.timezone, db.info.server_version // 10000)
        register_enum(EnumInfo.fetch(db, "mood"), db)
        register_composite(CompositeInfo.fetch(db, "place"), db)
        for binary in (False, True):
            cursor = db.execute(PEOPLE, binary=binary)
            print([(c.name, c.display_size, c.precision, c.scale) for c in cursor.description])
            print(*cursor, sep="\n")
            with db.cursor("orders", binary=binary) as named:
                named.execute("SELECT id, total FROM sales.orders WHERE id > %s ORDER BY id", [10])
                print(named.fetchmany(3), sum(total for _, total in named))
        for column, value in FILTERS.items():
            print(column, db.execute(f"SELECT id FROM people WHERE {column} = %s", [value]).fetchall())
        for limit in range(8):
            print(db.execute("SELECT count(*) FROM people WHERE id = ANY(%s) AND id < %s", [[1, 3], limit]).fetchone())
        with db.pipeline():
            cursors = [db.execute("SELECT name FROM people WHERE id = %s", [n]) for n in (1, 2)]
        print([cursor.fetchone() for cursor in cursors])
        for form in ("text", "binary"):
            with db.cursor().copy(f"COPY (SELECT id, name, born FROM people ORDER BY id) TO STDOUT (FORMAT {form})") as copy:
                copy.set_types(["int4", "varchar", "date"])
                print(list(copy.rows()))
        try:
            with db.transaction():
                db.execute("SELECT nope FROM people")
        except psycopg.Error as error:
            print(error.sqlstate, error.diag.statement_position, db.info.transaction_status)
        threading.Timer(0.5, db.cancel_safe).start()
        try:
            db.execute(ENDLESS)
        except psycopg.Error as error:
            print(error.sqlstate, db.info.transaction_status)


async def use_asyncpg(url):
    import asyncpg

    async with asyncpg.create_pool(url, min_size=1, max_size=1) as pool:
        print(*await pool.fetch(PEOPLE), sep="\n")
        for column, value in FILTERS.items():
            print(column, await pool.fetch(f"SELECT id FROM people WHERE {column} = $1", value))
        async with pool.acquire() as db:
            statement = await db.prepare("SELECT name, mood FROM people WHERE mood = ANY($1) AND age > $2 ORDER BY id")
            print([p.name for p in statement.get_parameters()], await statement.fetch(["sad", "happy"], 0))
            async with db.transaction(isolation="repeatable_read", readonly=True):
                print(sum([row["total"] async for row in db.cursor(ORDERS, prefetch=700)]))
                cursor = await db.cursor(ORDERS)
                print(await cursor.fetchrow(), await cursor.forward(10), await cursor.fetch(2))
            try:
                await db.fetch(ENDLESS, timeout=0.5)
            except asyncio.TimeoutError:
                print("timed out", await db.fetchval("SELECT count(*) FROM spending"))


def use_sqlalchemy(url):
    import pandas
    import sqlalchemy

    for driver in ("psycopg", "psycopg2"):
        engine = sqlalchemy.create_engine(url.replace("postgres", f"postgresql+{driver}", 1))
        inspector = sqlalchemy.inspect(engine)
        print(inspector.get_view_names(), inspector.get_enums(), inspector.get_domains())
        for schema, table in (("public", "people"), ("sales", "orders")):
            print(schema in inspector.get_schema_names(), inspector.get_table_names(schema))
            print(*inspector.get_columns(table, schema), sep="\n")
            for part in "pk_constraint foreign_keys indexes unique_constraints check_constraints table_comment".split():
                print(part, getattr(inspector, f"get_{part}")(table, schema))
        frame = pandas.read_sql_table("orders", engine, schema="sales").sort_values("id")
        print(frame.dtypes.to_dict(), frame.tail(2).to_csv(index=False))
        orders = sqlalchemy.Table("orders", sqlalchemy.MetaData(), schema="sales", autoload_with=engine)
        query = sqlalchemy.select(orders.c.person_id, sqlalchemy.func.sum(orders.c.total))
        query = query.where(orders.c.placed > datetime.datetime(2024, 2, 1)).group_by("person_id").order_by("person_id")
        with engine.connect().execution_options(stream_results=True) as db:
            print([chunk.to_csv() for chunk in pandas.read_sql(query, db, chunksize=2)])


work = globals()[f"use_{sys.argv[1]}"](sys.argv[2])
if work:
    asyncio.run(work)
