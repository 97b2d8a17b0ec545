import { join } from 'node:path';
import { total } from '../src/collections/total.ts';
import { connect } from '../test/support/source.ts';
import { type AnswerCheck, checkAnswer, requireAgreement } from './answers.ts';
import { race } from './measure.ts';
import type { Options } from './options.ts';
import { clickhouse, duckdb, duckdbFiles, type Peer, replicaFiles } from './peers.ts';
import { type Figure, printRow, report } from './report.ts';
import { serve } from './served.ts';
import { startSource } from './source.ts';
import { type Suite, tpcSuite } from './suites.ts';

interface PeerDefinition {
  readonly label: string;
  /** The target: tarndb's time divided by this engine's should be at most this. */
  readonly most: number;
  start(suite: Suite, storage: string, source: string): Promise<Peer>;
}

const peerDefinitions: Readonly<Record<string, PeerDefinition>> = {
  duckdb: { label: 'DuckDB on our files', most: 1.1, start: async (_, storage) => duckdb(await replicaFiles(storage)) },
  own: {
    label: 'DuckDB on its own Parquet',
    most: 1.1,
    start: async (suite) => duckdb(await duckdbFiles(suite, 'snappy')),
  },
  zstd: {
    label: 'DuckDB on its own zstd Parquet',
    most: 1.1,
    start: async (suite) => duckdb(await duckdbFiles(suite, 'zstd')),
  },
  clickhouse: {
    label: 'ClickHouse on our files',
    most: 1,
    start: async (_, storage) => clickhouse(await replicaFiles(storage)),
  },
  postgres: { label: 'Postgres', most: 0.2, start: (_, __, source) => postgresPeer(source) },
};

type Result = Omit<AnswerCheck, 'rows'> & { readonly name: string; readonly times?: Record<string, number> };

export const tpch = (options: Options): Promise<void> => run('tpch', options);
export const tpcds = (options: Options): Promise<void> => run('tpcds', options);

/** Syncs a TPC suite, checks each answer against Postgres, and times each query on tarndb and on the other engines. */
async function run(kind: 'tpch' | 'tpcds', options: Options): Promise<void> {
  const suite = tpcSuite(kind, options.scale);
  const source = await startSource(suite, options.keep);
  const served = await serve(source.url, join(suite.folder, 'replica'));
  const postgres = await connect(source.url);
  const peers = new Map<string, Peer>();
  for (const [name, { start }] of Object.entries(peerDefinitions)) {
    if (options.runs > 0 && (options.beside?.includes(name) ?? true))
      peers.set(name, await start(suite, served.storage, source.url));
  }

  const results: Result[] = [];
  printRow('ms', ['tarndb', ...peers.keys()]);
  for (const { name, sql } of suite.queries.filter((_, index) => options.only?.includes(index + 1) ?? true)) {
    const { rows, ...check } = await checkAnswer(sql, postgres, served.client, served.url);
    const contenders: Record<string, () => Promise<unknown>> = {
      tarndb: () => served.client.query({ text: sql, rowMode: 'array' }),
    };
    for (const [peerName, peer] of rows ? peers : []) {
      requireAgreement(`${name} on ${peerName}`, rows ?? [], (await peer.ask(sql))());
      contenders[peerName] = () => peer.ask(sql);
    }
    const times = rows && options.runs > 0 ? await race(contenders, options.runs) : undefined;
    printRow(name, Object.values(times ?? {}), [check.status, check.detail].filter(Boolean).join(': '));
    results.push({ name, ...check, times });
  }

  const counts: Partial<Record<AnswerCheck['status'], number>> = {};
  for (const { status } of results) counts[status] = (counts[status] ?? 0) + 1;
  console.log(counts);
  report(kind, figuresOf(results, [...peers.keys()]), { suite: suite.name, runs: options.runs, counts, results });
  if (counts.wrong || counts.failed || (kind === 'tpch' && counts.unsupported)) process.exitCode = 1;

  await Promise.all([postgres.end(), ...[...peers.values()].map((peer) => peer.close())]);
  await served.stop(options.serve);
  await source.stop();
}

async function postgresPeer(url: string): Promise<Peer> {
  const client = await connect(url);
  return {
    ask: (text) =>
      client.query({ text, rowMode: 'array' }).then(
        ({ rows }) =>
          () =>
            rows,
      ),
    close: () => client.end(),
  };
}

function figuresOf(results: readonly Result[], names: readonly string[]): Figure[] {
  const timed = results.flatMap(({ name, times }) => (times ? [{ name, ...times } as Record<string, never>] : []));
  return Object.entries(peerDefinitions).flatMap(([name, { label, most }]): Figure[] => {
    if (!names.includes(name)) return [];
    const [ours, theirs] = [total(timed, 'tarndb') / 1000, total(timed, name) / 1000];
    const whole: Figure = { measure: `${timed.length} TPC-H queries`, unit: 's', ours, beside: [label, theirs], most };
    const [worst] = timed.toSorted((a, b) => b.tarndb / b.duckdb - a.tarndb / a.duckdb);
    if (name !== 'duckdb' || !worst) return [whole];
    const measure = `The query furthest behind, ${String(worst.name).toUpperCase()}`;
    return [whole, { measure, unit: 'ms', ours: worst.tarndb, beside: [label, worst.duckdb], most: 1.5 }];
  });
}
