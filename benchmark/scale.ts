import { join } from 'node:path';
import { startServer } from '../scripts/tarndb.ts';
import { total } from '../src/collections/total.ts';
import { latestVersion } from '../src/replica/history.ts';
import { LocalStore } from '../src/storage/local.ts';
import { connect } from '../test/support/source.ts';
import { requireAgreement } from './answers.ts';
import { FullSyncs, race } from './measure.ts';
import type { Options } from './options.ts';
import { duckdb, duckdbFiles } from './peers.ts';
import { type Figure, printRow, report } from './report.ts';
import { onParquet } from './served.ts';
import { startSource } from './source.ts';
import { tpcSuite } from './suites.ts';

/**
 * Times sync and queries at TPC-H scale 5 beside scale 0.5. Postgres would be too slow at that size, so the
 * answers are checked against DuckDB on files that it wrote from the generator's output.
 */
export async function scale({ runs, keep }: Options): Promise<void> {
  const [small, large] = [await load(0.5, keep), await load(5, keep)];
  const syncs = await race({ small: small.syncs.run, large: large.syncs.run }, runs);
  await Promise.all([small.source.stop(), large.source.stop()]);

  const [few, many] = [await open(small), await open(large)];
  const times = [];
  printRow('ms', ['scale 0.5', 'scale 5']);
  for (const { name, sql } of small.suite.queries) {
    await few.check(name, sql);
    await many.check(name, sql);
    times.push(await race({ small: () => few.ask(sql), large: () => many.ask(sql) }, runs));
    printRow(name, Object.values(times.at(-1) ?? {}));
  }
  await Promise.all([few.close(), many.close()]);

  const perRow = (measure: string, milliseconds: typeof syncs): Figure => ({
    measure,
    unit: 'ns',
    ours: (milliseconds.large * 1e6) / many.rows,
    beside: ['Scale 0.5', (milliseconds.small * 1e6) / few.rows],
    most: 1.3,
  });
  const figures = [
    perRow('Sync time per row at scale 5', syncs),
    perRow('Query time per row at scale 5', { small: total(times, 'small'), large: total(times, 'large') }),
    small.syncs.memory('at scale 0.5'),
    large.syncs.memory('at scale 5'),
  ];
  report('scale', figures, { runs, times });
}

async function load(factor: number, keep: boolean) {
  const suite = { ...tpcSuite('tpch', factor), indexes: [] };
  const source = await startSource({ ...suite, name: `${suite.name}-plain` }, keep);
  return { suite, source, syncs: new FullSyncs(source.url, join(suite.folder, 'replica')) };
}

async function open({ suite, syncs: { storage } }: Awaited<ReturnType<typeof load>>) {
  const server = await startServer(storage, onParquet);
  const [client, reference] = [await connect(server.url), await duckdb(await duckdbFiles(suite, 'zstd'))];
  const ask = async (text: string): Promise<unknown[][]> => (await client.query({ text, rowMode: 'array' })).rows;
  return {
    rows: total((await latestVersion(new LocalStore(storage))).tables, 'rows'),
    ask,
    check: async (name: string, sql: string) =>
      requireAgreement(`${name} of ${suite.name}`, (await reference.ask(sql))(), await ask(sql)),
    close: () => Promise.all([reference.close(), client.end().then(server.stop)]),
  };
}
