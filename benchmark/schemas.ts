import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { startPostgres } from '../scripts/postgres.ts';
import { startServer, sync } from '../scripts/tarndb.ts';
import { connect, run as query } from '../test/support/source.ts';
import { race } from './measure.ts';
import type { Options } from './options.ts';
import { type Figure, report, workFolder } from './report.ts';
import { bareLoad } from './start-up.ts';

const folder = join(workFolder, 'schemas');
const mostRuns = 3;

interface LargeSchema {
  readonly name: string;
  readonly label: string;
  readonly statements: readonly string[];
  readonly firstQuery: string;
}

const partitions: LargeSchema = {
  name: 'partitions',
  label: '3,000 partitions',
  statements: [
    `CREATE TABLE sample (id bigint, taken_at timestamptz NOT NULL, level float8, PRIMARY KEY (id, taken_at))
      PARTITION BY RANGE (taken_at)`,
    ...Array.from(
      { length: 3000 },
      (_, day) => `CREATE TABLE sample_${day} PARTITION OF sample
        FOR VALUES FROM (date '2018-01-01' + ${day}) TO (date '2018-01-02' + ${day})`,
    ),
    `INSERT INTO sample SELECT g, timestamptz '2018-01-01' + g * interval '1 h', g FROM generate_series(0, 2399) g`,
  ],
  firstQuery: 'SELECT count(*) FROM sample',
};

const tables: LargeSchema = {
  name: 'tables',
  label: '1,500 tables',
  statements: [
    'CREATE TABLE owner (id int PRIMARY KEY)',
    ...Array.from(
      { length: 1500 },
      (_, number) => `CREATE TABLE thing_${number} (id serial PRIMARY KEY, owner_id int REFERENCES owner,
          title text UNIQUE, done bool DEFAULT false, size int DEFAULT 0, made_at timestamp, changed_at timestamp);
        CREATE INDEX ON thing_${number} (owner_id, made_at);
        INSERT INTO thing_${number} (title) VALUES ('one')`,
    ),
  ],
  firstQuery: 'SELECT count(*) FROM thing_1',
};

const catalogQuery = 'SELECT count(*) FROM information_schema.columns';

/**
 * Times starts, restarts and unchanged syncs of two large schemas. pg_dump refuses a server newer than itself, so the
 * source is the Postgres that is installed beside it, and not the one that the other benchmarks use.
 */
export async function schemas({ runs }: Options): Promise<void> {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const programs = installationWithPgDump();
  const cluster = await startPostgres({}, undefined, join(programs, '..'));
  const [[postgres] = []] = (await query(`${cluster.url}/postgres`, 'SHOW server_version')).rows;
  const figures: Figure[] = [];
  for (const schema of [partitions, tables]) {
    console.error(`Measuring ${schema.label} on Postgres ${postgres}`);
    const source = await createDatabase(cluster.url, schema);
    figures.push(...(await measure(schema, source, join(programs, 'pg_dump'), Math.min(runs, mostRuns))));
  }
  await cluster.stop();
  report('schemas', figures, { postgres });
}

/** Returns a folder that holds both `postgres` and `pg_dump`: PGBIN, Debian's newest, or one on the PATH. */
function installationWithPgDump(): string {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => Number(b) - Number(a)) : [];
  const candidates = process.env.PGBIN
    ? [process.env.PGBIN]
    : [...versions.map((version) => join(debian, version, 'bin')), ...(process.env.PATH ?? '').split(':')];
  const found = candidates.find((path) => ['postgres', 'pg_dump'].every((name) => existsSync(join(path, name))));
  if (found) return found;
  throw new Error(
    'This benchmark needs Postgres 14 or later with its pg_dump. Install it, and set PGBIN to its bin folder.',
  );
}

async function createDatabase(clusterUrl: string, { name, statements }: LargeSchema): Promise<string> {
  await query(`${clusterUrl}/postgres`, `CREATE DATABASE ${name}`);
  const url = `${clusterUrl}/${name}`;
  const client = await connect(url);
  for (const sql of [...statements, 'VACUUM ANALYZE']) await client.query(sql);
  await client.end();
  return url;
}

async function measure(schema: LargeSchema, source: string, pgDump: string, runs: number): Promise<Figure[]> {
  const { name, label, firstQuery } = schema;
  const path = (suffix: string): string => join(folder, `${name}-${suffix}`);
  const storage = path('replica');
  await sync(source, storage);
  const answer = async (cache: string, queries: readonly string[]): Promise<void> => {
    const server = await startServer(storage, ['--cache-path', cache]);
    for (const sql of queries) await query(server.url, sql);
    server.child.kill('SIGKILL');
  };
  // The catalog has been cached by the time that a query of it is answered.
  const { built } = await race({ built: () => answer(path('cache'), [firstQuery, catalogQuery]) }, 1);
  let starts = 0;
  const times = await race(
    {
      start: () => answer(path(`empty-cache-${starts++}`), [firstQuery]),
      restart: () => answer(path('cache'), [firstQuery, catalogQuery]),
      bare: await bareLoad(folder),
      sync: () => sync(source, storage),
      dump: () => promisify(execFile)(pgDump, ['--schema-only', '--file', path('dump.sql'), source]),
    },
    runs,
  );
  const bare = { unit: 's', beside: ['A bare PGlite load', times.bare / 1000] } as const;
  const dump = { unit: 's', beside: ['pg_dump --schema-only', times.dump / 1000] } as const;
  return [
    { ...bare, measure: `First start to first answer, ${label}`, ours: times.start / 1000, most: 8 },
    { ...bare, measure: `First start to first catalog answer, ${label}`, ours: built / 1000 },
    { ...bare, measure: `Restart to first catalog answer, ${label}`, ours: times.restart / 1000, most: 3 },
    { ...dump, measure: `Unchanged sync, ${label}`, ours: times.sync / 1000, most: 3 },
  ];
}
