import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { requireAgreement } from '../../benchmark/answers.ts';
import { startSource } from '../../benchmark/source.ts';
import { tpcSuite } from '../../benchmark/suites.ts';
import { openStore } from '../../dist/storage/open.js';
import { flagsOf } from '../../scripts/s3.ts';
import { comparable, readWithSpark, readWithTrino, s3Properties } from '../iceberg/read.ts';
import { Replica } from '../support/replica.ts';
import { bucketOptions } from '../support/s3.ts';
import { startServer } from '../support/tarndb.ts';
import { catalogUrlOf, readingsOf, schema } from './shop.ts';

const rowChanges = `
  DELETE FROM lineitem WHERE l_orderkey % 397 = 1; DELETE FROM orders WHERE o_orderkey % 397 = 1;
  UPDATE lineitem SET l_quantity = l_quantity + 1, l_discount = 0.06 WHERE l_orderkey % 397 = 2;
  UPDATE orders SET o_orderpriority = '1-URGENT' WHERE o_orderkey % 397 = 3;
  UPDATE customer SET c_acctbal = -c_acctbal WHERE c_custkey % 211 = 4;
  UPDATE partsupp SET ps_supplycost = 1 WHERE ps_partkey % 211 = 5;
  INSERT INTO lineitem SELECT (jsonb_populate_record(l, '{"l_linenumber": 8}')).* FROM lineitem l
  WHERE l_orderkey % 397 = 6 AND l_linenumber = 1`;

const quantity = 'SELECT count(*), sum(l_quantity) FROM lineitem';

/** Syncs the shop and TPC-H into a bucket, changes rows of both, and serves the catalog. */
async function prepare() {
  const suite = tpcSuite('tpch', 0.02);
  const source = await startSource(suite, false);
  const bucket = await bucketOptions();
  const store = await openStore(bucket);
  const readings = await readingsOf(await Replica.of(schema, store));

  const tpch = new Replica(source.url, store);
  const options = { schemaPrefix: 'tpch_', rangeBytes: 4 * 2 ** 20 };
  await tpch.sync(options);
  const before = { ...(await tpch.version()), quantity: await tpch.sql(quantity) };
  await tpch.sql(rowChanges);
  await tpch.sync(options);
  const withDeletes = (await tpch.version()).tables.filter(({ deletes }) => deletes?.length).map(({ name }) => name);
  expect(withDeletes).toEqual(expect.arrayContaining(['customer', 'lineitem', 'orders', 'partsupp']));
  expect(suite.queries).toHaveLength(22);

  const access = ['--catalog-port', '0', '--user', 'ann', '--password', 'secret'];
  const server = await startServer(bucket.storagePath, [...flagsOf(bucket), ...access]);
  return { suite, source, bucket, readings, tpch, before, url: catalogUrlOf(server) };
}

describe.runIf(process.env.TARNDB_TEST_ALL)('on S3, after row-level changes', { timeout: 1_800_000 }, () => {
  const served = {};
  beforeAll(async () => void Object.assign(served, await prepare()), 900_000);
  afterAll(() => served.source?.stop());

  /** Returns the queries that both engines run. `asOf` is the engine's syntax for a moment, and `quote` its quote mark. */
  function queriesFor(quote, asOf) {
    const { suite, readings, before } = served;
    return [
      'SHOW TABLES',
      `${quantity} ${asOf('VERSION')} 'v${before.number}'`,
      `${quantity} ${asOf('TIMESTAMP')} TIMESTAMP '${before.publishedAt.replace('T', ' ').replace('Z', ' UTC')}'`,
      ...readings.map(({ table, tag, filter = 'true' }) => {
        const name = table.map((part) => quote + part + quote).join('.');
        return `SELECT * FROM replica.${name} ${tag ? `${asOf('VERSION')} '${tag}'` : ''} WHERE ${filter}`;
      }),
      // Query 15 comes with an alias in its GROUP BY, which Trino does not allow. TPC-H's own text has the column there.
      ...suite.queries.map(({ sql }) => sql.replace(/;\s*$/, '').replace(/(?<=GROUP BY\s+)supplier_no/, 'l_suppkey')),
    ];
  }

  /** `adjust` gets each value of Postgres's answer to a TPC-H query, and the engine's value in its place. */
  async function expectAnswers([listed, byTag, byTime, ...answers], adjust = (expected, _actual) => expected) {
    const { suite, readings, before, tpch } = served;
    expect(listed.map((row) => row[1] ?? row[0]).sort()).toEqual(Object.keys(suite.tables).sort());
    expect.soft([byTag, byTime]).toEqual([before.quantity, before.quantity]);
    for (const { rows, ...request } of readings)
      expect.soft(comparable(answers.shift()), JSON.stringify(request)).toEqual(rows);
    for (const [index, { name, sql }] of suite.queries.entries()) {
      const actual = answers[index];
      const expected = (await tpch.sql(sql)).map((row, r) => row.map((value, c) => adjust(value, actual[r]?.[c])));
      expect.soft(() => requireAgreement(name, expected, actual)).not.toThrow();
    }
  }

  test('Spark, with two executor processes, gives the answers of Postgres through the catalog', async () => {
    const { bucket, url } = served;
    const catalog = {
      type: 'rest',
      uri: url,
      credential: 'ann:secret',
      'rest-page-size': '3',
      'io-impl': 'org.apache.iceberg.aws.s3.S3FileIO',
      'client.region': bucket.awsRegion,
      's3.path-style-access': 'true',
      ...s3Properties(bucket),
    };
    const settings = {
      'spark.master': 'local-cluster[2,1,1024]',
      'spark.scheduler.minRegisteredResourcesRatio': '1',
      'spark.cores.max': '2',
      'spark.executor.extraJavaOptions': '-XX:TieredStopAtLevel=1',
      'spark.sql.catalog.replica': 'org.apache.iceberg.spark.SparkCatalog',
      ...Object.fromEntries(Object.entries(catalog).map(([key, value]) => [`spark.sql.catalog.replica.${key}`, value])),
    };
    const queries = ['USE replica.tpch_public', ...queriesFor('`', (kind) => `${kind} AS OF`)];
    const [, ...answers] = await readWithSpark(
      [...queries.map((sql) => ({ sql })), { tasksByExecutor: true }],
      settings,
    );
    const { driver: _, ...executors } = answers.pop();
    await expectAnswers(answers);
    expect(Object.values(executors).map((tasks) => tasks > 0)).toEqual([true, true]);
  });

  test('Trino gives the answers of Postgres through the catalog', async () => {
    const { bucket, url } = served;
    const answers = await readWithTrino(
      queriesFor('"', (kind) => `FOR ${kind} AS OF`),
      'tpch_public',
      {
        'iceberg.catalog.type': 'rest',
        'iceberg.rest-catalog.uri': url,
        'iceberg.rest-catalog.security': 'OAUTH2',
        'iceberg.rest-catalog.oauth2.credential': 'ann:secret',
        'iceberg.rest-catalog.case-insensitive-name-matching': 'true',
        'iceberg.security': 'READ_ONLY',
        'fs.native-s3.enabled': 'true',
        's3.endpoint': `http://${bucket.awsS3Endpoint}`,
        's3.region': bucket.awsRegion,
        's3.path-style-access': 'true',
        's3.aws-access-key': bucket.awsAccessKeyId,
        's3.aws-secret-key': bucket.awsSecretAccessKey,
      },
    );
    // Trino rounds an average or a quotient of decimals to the places of its operands.
    await expectAnswers(answers, (expected, actual) => {
      const places = /^-?\d+\.(\d{2,})$/.exec(actual)?.[1].length;
      return places ? Number(expected).toFixed(places) : expected;
    });
  });
});
