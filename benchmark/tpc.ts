import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startServer } from '../scripts/tarndb.ts';
import { readInvocation } from '../src/cli/arguments.ts';
import { versionKey } from '../src/replica/history.ts';
import { openStore } from '../src/storage/open.ts';
import { connect } from '../test/support/source.ts';
import { judge, type Verdict } from './answers.ts';
import { plainDuckdb } from './clients.ts';
import { measureSync, race } from './measure.ts';
import { printRow, saveJson } from './report.ts';
import { startSource } from './source.ts';
import { tpcSuite } from './suites.ts';

const contenders = ['tarndb', 'postgres', 'duckdb'] as const;
type Times = Record<(typeof contenders)[number], number>;

/** Syncs a TPC suite, checks each answer against Postgres, and times it on tarndb, Postgres and plain DuckDB. */
export async function run(kind: 'tpch' | 'tpcds', args: string[]): Promise<void> {
  const { values: options } = parseArgs({
    args,
    options: {
      scale: { type: 'string', default: kind === 'tpch' ? '1' : '0.03' },
      runs: { type: 'string', default: kind === 'tpch' ? '3' : '0' },
      only: { type: 'string' },
      keep: { type: 'boolean', default: false },
      resync: { type: 'boolean', default: false },
      serve: { type: 'boolean', default: false },
      json: { type: 'string' },
    },
  });
  const suite = tpcSuite(kind, Number(options.scale));
  const runs = Number(options.runs);
  const only = options.only?.split(',').map((name) => `q${name.trim().replace(/^q/i, '')}`);
  const source = await startSource(suite, options.keep);

  const storage = join(suite.folder, 'replica');
  if (!options.keep || options.resync) rmSync(storage, { recursive: true, force: true });
  const sync = existsSync(join(storage, versionKey(1))) ? undefined : await measureSync(source.url, storage);
  if (sync)
    console.log(`Synced ${suite.name} in ${sync.seconds.toFixed(1)} s, peaking at ${sync.peakMegabytes.toFixed()} MB`);

  const server = await startServer(storage);
  const url = `${server.url}?options=-ctarndb.fallback%3Doff`;
  const [postgres, tarndb] = await Promise.all([connect(source.url), connect(url)]);
  const duckdb = await plainDuckdb(await openStore(readInvocation(['--storage-path', storage], {}).config));

  const queries: (Verdict & { name: string; times?: Times })[] = [];
  if (runs > 0) printRow('ms', [...contenders, 'over duckdb']);
  for (const { name, sql } of suite.queries.filter(({ name }) => only?.includes(name) ?? true)) {
    const verdict = await judge(sql, postgres, tarndb, url);
    const query = { text: sql, rowMode: 'array' };
    const lanes = {
      tarndb: () => tarndb.query(query),
      postgres: () => postgres.query(query),
      duckdb: () => duckdb.runAndReadAll(sql),
    };
    // Checking has warmed the other two.
    const times =
      runs > 0 && verdict.status === 'equal' ? await lanes.duckdb().then(() => race(lanes, runs)) : undefined;
    printRow(name, times ? cells(times) : [], verdict.detail ? `${verdict.status}: ${verdict.detail}` : verdict.status);
    queries.push({ name, ...verdict, times });
  }

  const sum = (name: keyof Times): number => queries.reduce((total, { times }) => total + (times?.[name] ?? 0), 0);
  const total = runs > 0 ? { tarndb: sum('tarndb'), postgres: sum('postgres'), duckdb: sum('duckdb') } : undefined;
  const counts: Partial<Record<Verdict['status'], number>> = {};
  for (const { status } of queries) counts[status] = (counts[status] ?? 0) + 1;
  const summary = Object.entries(counts).map(([status, count]) => `${count} ${status}`);
  printRow('total', total ? cells(total) : [], summary.join(', '));
  saveJson(options.json ?? join(suite.folder, 'results.json'), {
    suite: suite.name,
    runs,
    sync,
    counts,
    total,
    queries,
  });
  if (counts.wrong || counts.failed || (kind === 'tpch' && counts.unsupported)) process.exitCode = 1;

  if (options.serve) {
    console.log(`Serving until Ctrl-C\n  Postgres  ${source.url}\n  tarndb    ${server.url}`);
    await server.exited;
  }
  await Promise.all([postgres.end(), tarndb.end()]);
  await Promise.all([server.stop(), source.stop()]);
}

function cells(times: Times): number[] {
  return [...contenders.map((name) => times[name]), times.tarndb / times.duckdb];
}
