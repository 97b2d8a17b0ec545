import pg from 'pg';
import { beforeAll, expect, test } from 'vitest';
import { folderOf } from '../../dist/replica/names.js';
import { openStore } from '../../dist/storage/open.js';
import { scan } from '../../dist/sync/duckdb.js';
import { readCase } from '../support/cases.ts';
import { duck, Replica } from '../support/replica.ts';
import { bucketOptions } from '../support/s3.ts';
import { run } from '../support/source.ts';
import { read, readWithSpark, s3Properties } from './read.ts';

const replica = new Replica('');
const pathOf = (table, { store } = replica) => `${store.location}/${folderOf(table)}`;
const bounded = () => pathOf({ schema: 'public', name: 'bounded' });
const countWhere = async (filter) => Number(await replica.sql(`SELECT count(*) FROM bounded WHERE ${filter}`));

// Every column of `bounded` grows with the row's place, so a wrong bound would lose rows.
beforeAll(async () => {
  Object.assign(
    replica,
    await Replica.of(`${readCase('source.sql')};
    CREATE TABLE bounded AS SELECT g::int AS i, g * 5000000000 AS l, g > 0 AS b, (g / 8.0)::float4 AS f,
      CASE g WHEN -900 THEN 'NaN' ELSE g / 8.0 END::float8 AS d, (g / 100.0)::numeric(6,2) AS small, (g * 1e9)::numeric(15,1) AS medium,
      (g * 1e20)::numeric(30,4) AS wide, date '1970-01-01' + g::int AS day, timestamptz '1970-01-01' + g * interval '1 hour' AS at,
      repeat('é', 20) || (5000 + g) || repeat('🦉', 9) AS s, (lpad(to_hex(32768 + g * 30), 4, '0') || repeat('0', 28))::uuid AS u
    FROM generate_series(-1000::bigint, 1000) g;
    CREATE TABLE kept (id int PRIMARY KEY, "ID" uuid, f float8, n numeric(20,2), list text[]);
    INSERT INTO kept VALUES (1, gen_random_uuid(), 'NaN', -1.5, '{a,NULL}'), (2, NULL, 0.5, 2, '{}'), (3, NULL, 1, 3, NULL)`),
  );
  const options = { archive: ['public.kept'], retention: 0 };
  await replica.sync(options);
  await replica.sql(`UPDATE orders SET coupon = 'x' WHERE id = 4000; ALTER TABLE order_items RENAME quantity TO amount;
    ALTER TABLE products DROP rating, ADD rating text DEFAULT 'new', ALTER stock TYPE bigint;
    CREATE TABLE was AS TABLE kept; DELETE FROM kept WHERE id < 3`);
  await replica.sync(options);
  // From here on the source has what the archive should.
  await replica.sql('INSERT INTO kept SELECT * FROM was WHERE id < 3');
}, 300_000);

const filters = [
  'i < -990',
  'i >= 0',
  'l > 4950000000000',
  'l <= -5000000000',
  'b = true',
  'f > 120.5',
  'f <= 0',
  'd < -100',
  'd = 0',
  'small < -9.50',
  'small = 1.28',
  'medium > 900000000000.0',
  'wide < -90000000000000000000000.0000',
  "day > '1972-06-01'",
  "day < '1968-01-01'",
  "at >= '1970-02-01T00:00:00+00:00'",
  `s = '${'é'.repeat(20)}6000${'🦉'.repeat(9)}'`,
  `s <= '${'é'.repeat(20)}4002'`,
];

/** Has Postgres compare a column's values, as another reader printed them, with its own. */
async function expectColumn(table, column, values) {
  const name = `${pg.escapeIdentifier(table.schema)}.${pg.escapeIdentifier(table.name)}`;
  const [[type]] = (
    await run(
      replica.url,
      'SELECT format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = $1::regclass AND attname = $2',
      [name, column.name],
    )
  ).rows;
  const print = (value) => `SELECT num_nulls(${value}), concat(${column.mixedScale ? `trim_scale(${value})` : value})`;
  const parsed = column.stored.kind === 'string' && !column.trimmed ? 'value' : `value::${type}`;
  const actual = `${print(parsed)} FROM unnest($1::text[]) v, LATERAL (SELECT v${column.stored.kind === 'list' ? '::text[]' : ''}) x(value)`;
  const expected = `${print(pg.escapeIdentifier(column.name))} FROM ONLY ${name}`;
  const element = (item) => (item === null ? 'NULL' : `"${item.replace(/["\\]/g, '\\$&')}"`);
  const texts = values.map((value) => (Array.isArray(value) ? `{${value.map(element)}}` : value));
  const { rows } = await run(
    replica.url,
    `(${actual} EXCEPT ALL ${expected}) UNION ALL (${expected} EXCEPT ALL ${actual})`,
    [texts],
  );
  expect(rows, `${name} ${column.name}`).toEqual([]);
}

test('PyIceberg reads every table', { timeout: 300_000 }, async () => {
  const tables = (await replica.version()).tables.filter(({ partitioned }) => !partitioned);
  const answers = await read(
    'pyiceberg',
    tables.map((table) => ({ path: pathOf(table) })),
  );
  const beyondPython = [];
  for (const [index, table] of tables.entries()) {
    for (const [position, column] of table.columns.entries()) {
      const values = answers[index].columns[position];
      if (values) await expectColumn(table, column, values);
      else beyondPython.push(`${table.name}.${column.name}`);
    }
  }
  expect(beyondPython).toEqual([
    'dates.d',
    'timestamps.ts',
    'timestamps.tstz',
    'typed_arrays.days',
    'typed_arrays.moments',
  ]);
});

test("PyIceberg's filters skip files and lose no row", async () => {
  const answers = await read(
    'pyiceberg',
    filters.map((filter) => ({ path: bounded(), filter })),
  );
  const { files } = await replica.table('bounded');
  for (const [index, filter] of filters.entries()) {
    expect(answers[index].columns[0].length, filter).toBe(await countWhere(filter));
    expect(answers[index].files, filter).toBeLessThan(files.length);
  }
});

test("DuckDB's filters lose no row, by the Parquet statistics or as an Iceberg reader", async () => {
  const all = [
    ...filters,
    'd > 500',
    "d = 'NaN'",
    "u < '10000000-0000-0000-0000-000000000000'",
    "u >= '80000000-0000-0000-0000-000000000000'",
  ];
  const paths = (await replica.table('bounded')).files.map(({ key }) => `'${replica.store.localPath(key)}'`);
  const query = (from, filter) => `SELECT count(*) FROM ${from} WHERE ${filter.replace(/^at/, '"at"')}`;
  const answers = await read(
    'duckdb',
    all.map((filter) => ({ sql: query(`iceberg_scan('${bounded()}')`, filter) })),
  );
  for (const [index, filter] of all.entries()) {
    const counts = [answers[index], await duck(query(`read_parquet([${paths}])`, filter))].map(Number);
    expect(counts, filter).toEqual(Array(2).fill(await countWhere(filter)));
  }
  expect(await duck(`SELECT DISTINCT typeof(u) FROM read_parquet([${paths}])`)).toEqual([['UUID']]);
  const kept = await replica.table('kept');
  const archived = scan(
    kept.files.map(({ key }) => replica.store.localPath(key)),
    kept.columns,
  );
  expect(await duck(`SELECT f1 FROM ${archived} WHERE f3 > 100`)).toEqual([[1]]);
});

test('PyIceberg reads from S3', async () => {
  const options = await bucketOptions();
  const remote = new Replica(replica.url, await openStore(options));
  await remote.sync({ include: ['public.bounded'] });
  const [{ columns }] = await read(
    'pyiceberg',
    [{ path: pathOf(await remote.table('bounded'), remote), filter: 'i > 998' }],
    s3Properties(options),
  );
  expect(columns[0]).toEqual(['999', '1000']);
});

// Spark is a download of some 400 MB and needs Java and Maven.
test.runIf(process.env.TARNDB_TEST_ALL)(
  'Spark reads every table and gives our answers',
  { timeout: 900_000 },
  async () => {
    const settings = {
      'spark.sql.catalog.replica': 'org.apache.iceberg.spark.SparkCatalog',
      'spark.sql.catalog.replica.type': 'hadoop',
      'spark.sql.catalog.replica.warehouse': replica.store.location,
    };
    const tables = (await replica.version()).tables.filter(
      ({ partitioned, columns }) => !partitioned && columns.length > 0,
    );
    const report = (schema) => `SELECT c.country, count(*), sum(i.line_total), sum(i.amount) FROM ${schema}.customers c
    JOIN ${schema}.orders o ON o.customer_id = c.id JOIN ${schema}.order_items i ON i.order_id = o.id GROUP BY 1 ORDER BY 1 NULLS LAST`;
    const queries = [
      report('replica.public'),
      ...filters.map((filter) => `SELECT count(*) FROM replica.public.bounded WHERE ${filter}`),
      ...tables.map((table) => `SELECT count(*), max(hash(*)) FROM replica.\`${folderOf(table).replace('/', '`.`')}\``),
    ];
    const [joined, ...counts] = await readWithSpark(
      queries.map((sql) => ({ sql })),
      settings,
    );
    expect(joined).toEqual(await replica.sql(report('public')));
    const expected = [...(await Promise.all(filters.map(countWhere))), ...tables.map(({ rows }) => rows)];
    expect(counts.map(([[count]]) => Number(count))).toEqual(expected);
  },
);
