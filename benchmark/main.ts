const usage = `Usage: benchmark/run [tpch | tpcds] [options]

  --scale <n>      1 for tpch, 0.03 for tpcds
  --runs <n>       Timed runs of each query; 0 only checks answers. 3 for tpch, 0 for tpcds
  --only <1,6,22>  Run only these queries
  --keep           Keep the loaded Postgres and the replica for the next run with --keep
  --resync         With --keep, sync afresh
  --serve          Leave both servers running at the end, until Ctrl-C

Usage: benchmark/run soak [options]

  --seconds <n>      300
  --connections <n>  200

Usage: benchmark/run [sync | s3] [--scale 1] [--runs 3]

  sync times full, unchanged and incremental syncs beside their peers; s3 reads TPC-H through the cache

Usage: benchmark/run dashboard [--rows 10000000] [--runs 3] [--keep]

Usage: benchmark/run serving [--runs 3]

  Large results, small prepared queries, throughput, start-up and idle memory

Usage: benchmark/run churn [--syncs 200]

Each saves its figures under .cache/benchmark, or where --json <file> says.`;

const benchmarks: Record<string, (args: string[]) => Promise<void>> = {
  tpch: async (args) => (await import('./tpc.ts')).run('tpch', args),
  tpcds: async (args) => (await import('./tpc.ts')).run('tpcds', args),
  soak: async (args) => (await import('./soak.ts')).run(args),
  sync: async (args) => (await import('./sync.ts')).run(args),
  dashboard: async (args) => (await import('./dashboard.ts')).run(args),
  serving: async (args) => (await import('./serving.ts')).run(args),
  churn: async (args) => (await import('./churn.ts')).run(args),
  s3: async (args) => (await import('./s3.ts')).run(args),
};

// Exiting is what stops the servers that were started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const args = process.argv.slice(2);
const benchmark = benchmarks[args[0]?.startsWith('-') ? 'tpch' : (args.shift() ?? 'tpch')];
if (benchmark && !args.includes('--help')) await benchmark(args);
else console.log(usage);
