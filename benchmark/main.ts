import { cache } from './cache.ts';
import { changes } from './changes.ts';
import { churn } from './churn.ts';
import { dashboard } from './dashboard.ts';
import { everyday } from './everyday.ts';
import { faults } from './faults.ts';
import { freshness } from './freshness.ts';
import { isolation } from './isolation.ts';
import { type Options, readOptions, usage } from './options.ts';
import { queries } from './queries.ts';
import { s3 } from './s3.ts';
import { scale } from './scale.ts';
import { schemas } from './schemas.ts';
import { serving } from './serving.ts';
import { soak } from './soak.ts';
import { summary } from './summary.ts';
import { sync } from './sync.ts';
import { tpcds, tpch } from './tpc.ts';

const summarised = { tpch, dashboard, sync, serving, scale };

const benchmarks: Record<string, (options: Options) => unknown> = {
  ...summarised,
  cache,
  everyday,
  tpcds,
  queries,
  s3,
  schemas,
  changes,
  churn,
  freshness,
  soak,
  isolation,
  faults,
  summary: () => summary(Object.keys(summarised)),
  async all(options) {
    for (const name of [...Object.keys(summarised), 'summary']) await benchmarks[name]?.(options);
  },
};

// The servers that a benchmark starts are stopped by exit handlers, which a signal alone would skip.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const options = readOptions(process.argv.slice(2));
const benchmark = benchmarks[options.benchmark];
if (benchmark && !options.help) await benchmark(options);
else console.log(usage);
