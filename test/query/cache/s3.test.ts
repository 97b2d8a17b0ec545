import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../dist/storage/open.js';
import { flagsOf } from '../../../scripts/s3.ts';
import { answer } from '../../support/compare.ts';
import { Replica } from '../../support/replica.ts';
import { bucketOptions } from '../../support/s3.ts';
import { connect } from '../../support/source.ts';
import { sourcesOf } from '../../support/table-cache.ts';
import { startServer, temporaryFolder } from '../../support/tarndb.ts';

test('a table on S3 is warmed by a role that may read it whole, if it fits, and follows its deletes', async () => {
  const options = await bucketOptions();
  const replica = await Replica.of(
    `CREATE TABLE open AS SELECT generate_series(1, 1000) AS n; CREATE TABLE partly AS SELECT 1 AS shown, 2 AS hidden;
    CREATE TABLE large AS SELECT md5(g::text) || md5((-g)::text) AS label FROM generate_series(1, 60000) g`,
    await openStore(options),
  );
  await replica.sync({ rangeBytes: 2 ** 20 });
  const rules = join(temporaryFolder(), 'access.sql');
  writeFileSync(
    rules,
    `CREATE ROLE ann LOGIN PASSWORD 'ann'; GRANT SELECT ON open, large TO ann; GRANT SELECT (shown) ON partly TO ann;`,
  );
  const flags = flagsOf({ ...options, cachePath: temporaryFolder(), cacheSize: '3MB' });
  const server = await startServer(options.storagePath, [...flags, '--access-sql', rules, '--user', 'postgres']);
  const warm = (name) => answer(server.url.replace('postgres@', 'ann:ann@'), `SELECT tarndb.warm('${name}')`);
  expect([(await warm('partly')).error, (await warm('large')).error]).toEqual(['42501', '53100']);
  expect(await warm('open')).toMatchObject({ rows: [['']] });

  await replica.sql('DELETE FROM open WHERE n % 100 = 0');
  await replica.sync({ rangeBytes: 2 ** 20 });
  const owner = await connect(server.url);
  onTestFinished(() => owner.end());
  const read = async () => [
    await sourcesOf(owner, 'TABLE open'),
    (await answer(server.url, 'SELECT sum(n) FROM open')).rows,
  ];
  await expect.poll(read, { timeout: 30_000 }).toMatchObject([{ cache: ['public.open'] }, [['495000']]]);
  expect((await answer(server.url, 'SELECT count(label) FROM large')).rows).toEqual([['60000']]);
});
