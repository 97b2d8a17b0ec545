import { parseArgs } from 'node:util';

export const usage = `Usage: benchmark/run [benchmark] [options]

  all        The five below, then summary
  tpch       The 22 queries beside DuckDB, ClickHouse and Postgres (the default)
  dashboard  Ten dashboard queries beside idiomatic DuckDB SQL
  sync       Full, unchanged and incremental syncs beside their peers
  serving    Large results, small prepared queries, throughput, start-up and idle memory
  scale      Sync and queries at scale 5 beside scale 0.5; it needs 20 GB of disk
  summary    Prints the saved figures as one table, and draws docs/benchmarks.svg

  cache      The table cache: TPC-H warm, off and under changes, and the dashboard, beside DuckDB, Hyper and ClickHouse
  everyday   Analysts' queries beside Postgres, the bridge's rate and binary COPY
  tpcds      Checks the answers to the 99 queries
  queries    Checks the answers to generated queries
  s3         TPC-H through the S3 cache
  schemas    Starts, restarts and unchanged syncs with 3,000 partitions and 1,500 tables; it needs pg_dump's server
  changes    What syncs cost, and queries after them, when rows change all over TPC-H
  churn      Storage and memory over many syncs
  freshness  Lag, catching up and cost when following a replication slot; it needs pgbench
  soak       Many connections of mixed work while syncs publish
  isolation  What one greedy or careless client costs the others, in six scenarios
  faults     Syncs under seeded DDL, crashes, pauses and storage errors, with every version checked

  --runs <n>         Timed runs; 5. With tpch, 0 only checks answers
  --keep             Keep the loaded Postgres for the next run with --keep
  --scale <n>        Of TPC-H, 1, or of TPC-DS, 0.03
  --only <1,6,22>    tpch, tpcds, dashboard: only these queries. isolation: only these scenarios
  --name <pattern>   everyday: only the cases whose names match; bulk is the bridge and COPY.
                     cache: only the parts that match, of tpch, changes and dashboard
  --beside <a,b>     tpch: only these of duckdb, own, zstd, clickhouse and postgres.
                     cache: only these of database, hyper and clickhouse
  --serve            tpch, tpcds, dashboard, queries: leave both servers running at the end, until Ctrl-C
  --rows <n>         dashboard, cache: 10000000. freshness: 20000000 in the large table, and a twentieth in the others
  --first <n>        queries: the number of the first query; 0
  --count <n>        queries: 50000
  --syncs <n>        churn: 200. changes: 100
  --baseline <path>  changes: a built checkout, with whose first sync this one's is compared
  --seconds <n>      soak: 600. freshness: 600 under pgbench, and a fifth for each table of uuids
  --connections <n>  soak: 200
  --faults <n>       faults: 2000
  --kind <text>      faults: only those whose names contain this text
  --slot             faults: the syncs follow a replication slot
  --state <name>     queries: first take the replica to this state: deletes, warm or following
  --seed <n>         faults, queries: 1

Each saves its figures as JSON under .cache/benchmark/results.`;

export type Options = ReturnType<typeof readOptions>;

export function readOptions(args: string[]) {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean', default: false }] as const;
  const numbers = { runs: text, scale: text, rows: text, syncs: text, seconds: text, connections: text };
  const seeded = { faults: text, kind: text, state: text, slot: flag, seed: text, first: text, count: text };
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      ...numbers,
      ...seeded,
      only: text,
      name: text,
      baseline: text,
      beside: text,
      keep: flag,
      serve: flag,
      help: flag,
    },
  });
  const benchmark = positionals[0] ?? 'tpch';
  return {
    ...values,
    benchmark,
    runs: Number(values.runs ?? (benchmark === 'tpcds' ? 0 : 5)),
    scale: Number(values.scale ?? (benchmark === 'tpcds' ? 0.03 : 1)),
    only: values.only?.split(',').map(Number),
    beside: values.beside?.split(','),
    rows: Number(values.rows ?? (benchmark === 'freshness' ? 20_000_000 : 10_000_000)),
    seed: Number(values.seed ?? 1),
    first: Number(values.first ?? 0),
    count: Number(values.count ?? 50_000),
    syncs: Number(values.syncs ?? (benchmark === 'changes' ? 100 : 200)),
    seconds: Number(values.seconds ?? 600),
    connections: Number(values.connections ?? 200),
    faults: Number(values.faults ?? 2000),
  };
}
