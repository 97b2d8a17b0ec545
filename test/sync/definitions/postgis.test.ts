import { existsSync, readdirSync } from 'node:fs';
import { to as copyTo } from 'pg-copy-streams';
import { expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../../scripts/postgres.ts';
import { ask, difference } from '../../support/compare.ts';
import { connect, run } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';

// With pg_trgm, text has a distance operator too.
const schema = `
  CREATE EXTENSION postgis; CREATE EXTENSION pg_trgm;
  CREATE TABLE depot (id int PRIMARY KEY, spot geometry(Point, 4326), area geography, stops geometry[], bounds box2d);
  INSERT INTO depot SELECT g, p, p, ARRAY[p, NULL, p], p
  FROM generate_series(1, 80) g, ST_SetSRID(ST_MakePoint(g % 90, g % 45), 4326) p;
  INSERT INTO depot (id) VALUES (0);
  CREATE INDEX ON depot USING gist (spot);
  CREATE VIEW depot_map AS SELECT id, ST_X(spot) AS lon, ST_Y(spot) AS lat FROM depot;
  CREATE VIEW depot_text AS SELECT id, spot::text FROM depot`;

const refused = [
  'SELECT b.id FROM depot a, depot b WHERE a.id = 10 AND b.id <> 10 ORDER BY a.spot <-> b.spot, b.id LIMIT 2',
  `SELECT id FROM depot ORDER BY spot <-> 'SRID=4326;POINT(33 33)', id LIMIT 1`,
  `SELECT count(*) FROM depot WHERE spot = 'SRID=4326;POINT(3 3)'`,
  'SELECT to_json(spot) FROM depot WHERE id = 3',
  'SELECT to_jsonb(depot) FROM depot WHERE id = 3',
  'SELECT ST_X(spot) FROM depot WHERE id = 3',
  'SELECT ST_Extent(spot) FROM depot',
  'SELECT ST_ClusterKMeans(spot, 2) OVER () FROM depot',
  'SELECT (ST_DumpPoints(spot)).path FROM depot',
  'SELECT spot::geography FROM depot',
  'SELECT spot::text::geometry FROM depot',
  'SELECT DISTINCT area FROM depot',
  'SELECT postgis_version()',
  'SELECT * FROM depot_map WHERE id = 3',
];

const answered = [
  'SELECT * FROM depot ORDER BY id',
  'SELECT * FROM depot WHERE EXISTS (SELECT FROM pg_am) ORDER BY id',
  'SELECT * FROM depot_text ORDER BY id',
  'SELECT spot::text, area::text, stops::text, stops[3], bounds IS NULL AS missing FROM depot ORDER BY id',
  'SELECT count(spot) FROM depot',
  `SELECT format_type(atttypid, atttypmod), atttypmod FROM pg_attribute WHERE attrelid = 'depot'::regclass ORDER BY attnum`,
];

/** The folder of a Debian Postgres that has PostGIS. */
function postgisBuild() {
  const versions = existsSync('/usr/share/postgresql') ? readdirSync('/usr/share/postgresql') : [];
  const version = versions.find((name) => existsSync(`/usr/share/postgresql/${name}/extension/postgis.control`));
  if (!version) throw new Error('This test needs PostGIS. Run: apt-get install postgresql postgresql-postgis');
  return `/usr/lib/postgresql/${version}`;
}

test.runIf(process.env.TARNDB_TEST_ALL)('PostGIS values are opaque', { timeout: 600_000 }, async () => {
  const cluster = await startPostgres({}, undefined, postgisBuild());
  onTestFinished(() => cluster.stop());
  const source = `${cluster.url}/postgres`;
  await run(source, schema);
  const storage = temporaryFolder();
  await sync(source, storage);
  const server = await startServer(storage);
  const [postgres, tarndb] = [await connect(source), await connect(server.url)];

  for (const sql of refused) {
    expect((await ask(postgres, sql)).message, sql).toBeUndefined();
    await expect(tarndb.query(sql), sql).rejects.toMatchObject({ hint: expect.stringContaining('extension postgis') });
  }
  for (const sql of answered) {
    const expected = await ask(postgres, sql);
    expect(expected.rows.length, sql).toBeGreaterThan(0);
    expect(difference(expected, await ask(tarndb, sql), { exact: true }), sql).toBeUndefined();
  }
  const copy = 'COPY (SELECT spot, area FROM depot ORDER BY id) TO STDOUT (FORMAT binary)';
  const bytes = async (client) => Buffer.concat(await client.query(copyTo(copy)).toArray());
  expect(await bytes(tarndb)).toEqual(await bytes(postgres));
  expect(server.log()).not.toMatch(/Cannot recreate/);
  await Promise.all([postgres.end(), tarndb.end()]);
});
