import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { PGlite } from '@electric-sql/pglite';
import { startServer, sync } from '../scripts/tarndb.ts';
import { run as query } from '../test/support/source.ts';
import { race } from './measure.ts';
import { type Figure, workFolder } from './report.ts';

const folder = join(workFolder, 'start-up');

/** Tables as an ORM makes them. */
const table = (number: number): string => `
  CREATE TABLE t${number} (id serial PRIMARY KEY, parent int REFERENCES t${number >> 1}, name text NOT NULL,
    price numeric(10, 2), created timestamptz DEFAULT now());
  CREATE INDEX ON t${number} (parent);
  INSERT INTO t${number} (name) VALUES ('one');`;

/** Times a server from its start to its first answer, on TPC-H and on 1,000 tables. */
export async function startUp(storage: string, source: string, runs: number): Promise<Figure[]> {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const [crowded, crowdedStorage] = [source.replace(/postgres$/, 'crowded'), join(folder, 'replica')];
  await query(source, 'DROP DATABASE IF EXISTS crowded');
  await query(source, 'CREATE DATABASE crowded');
  for (let number = 0; number < 1000; number++) await query(crowded, table(number));
  await sync(crowded, crowdedStorage);

  const { few, many, bare } = await race(
    { few: firstAnswer(storage, 'nation'), many: firstAnswer(crowdedStorage, 't1'), bare: await bareLoad(folder) },
    runs,
  );
  const shared = { unit: 's', beside: ['A bare PGlite load', bare / 1000] } as const;
  return [
    { ...shared, measure: 'Start to first answer', ours: few / 1000, most: 1.5 },
    { ...shared, measure: 'Start with 1,000 tables', ours: many / 1000, most: 4 },
  ];
}

function firstAnswer(storage: string, name: string): () => Promise<void> {
  return async () => {
    // Every run is a first start, without a cached catalog.
    const server = await startServer(storage, ['--cache-path', mkdtempSync(join(folder, 'cache-'))]);
    await query(server.url, `SELECT * FROM ${name}`);
    server.child.kill('SIGKILL');
  };
}

/** A new process that loads a ready data directory and answers one query. */
export async function bareLoad(scratch: string): Promise<() => Promise<unknown>> {
  const [file, fresh] = [join(scratch, 'pglite.tar'), await PGlite.create()];
  writeFileSync(file, Buffer.from(await (await fresh.dumpDataDir('none')).arrayBuffer()));
  await fresh.close();
  const script = `import { readFileSync } from 'node:fs'; import { PGlite } from '@electric-sql/pglite';
    const postgres = await PGlite.create({ loadDataDir: new Blob([readFileSync(process.argv[1])]) });
    await postgres.query('SELECT 1'); process.kill(process.pid, 'SIGKILL');`;
  return () =>
    promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, file]).catch((error) => {
      if (error.signal !== 'SIGKILL') throw error;
    });
}
