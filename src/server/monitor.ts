import { createServer, type Server } from 'node:http';
import { Counter, type CounterConfiguration, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

export type Sample = readonly [value: number, ...labels: string[]];

export type Outcome = 'ok' | 'error' | 'cancelled';

export interface FinishedQuery {
  /** `none` if it failed before it had one. */
  readonly route: string;
  readonly outcome: Outcome;
  /** Without the time that the client took to read. */
  readonly seconds: number;
}

export interface FinishedSync {
  readonly outcome: 'ok' | 'partial' | 'error';
  readonly seconds: number;
  readonly rowsCopied: number;
  readonly failedTables: number;
}

/** Health checks and Prometheus metrics over HTTP. It never keeps the process alive. */
export class Monitor {
  isReady = (): boolean => false;
  private readonly registry = new Registry();
  readonly http: Server = createServer(async (request, response) => {
    const [status, body] = await this.answer(request.url?.split('?')[0]);
    response.writeHead(status, { 'content-type': this.registry.contentType }).end(body);
  });

  constructor() {
    collectDefaultMetrics({ register: this.registry });
    this.http.unref().on('connection', (socket) => socket.unref());
  }

  /** A metric whose samples are read at each scrape: a counter if its name ends in `_total`, and otherwise a gauge. */
  sample(name: string, help: string, labelNames: string[], read: () => Promise<Sample[]> | Sample[]): void {
    const collect = async (): Promise<void> => {
      const samples = await read();
      metric.reset();
      for (const [value, ...labels] of samples) metric.labels(...labels).inc(value);
    };
    const options = { ...this.options(name, help, labelNames), collect };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
  }

  queryRecorder(): (query: FinishedQuery) => void {
    const count = new Counter(this.options('queries_total', 'Queries finished', ['route', 'outcome']));
    const buckets = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600];
    const latency = new Histogram({
      ...this.options('query_duration_seconds', 'Time to run a query', ['route']),
      buckets,
    });
    return ({ route, outcome, seconds }) => {
      count.inc({ route, outcome });
      latency.observe({ route }, seconds);
    };
  }

  /** A sync is ready unless its last run failed. */
  syncRecorder(): (sync: FinishedSync) => void {
    const count = new Counter(this.options('syncs_total', 'Syncs finished', ['outcome']));
    const rows = new Counter(this.options('sync_rows_total', 'Rows copied'));
    const failures = new Counter(this.options('sync_table_failures_total', 'Tables that failed to sync'));
    const buckets = [1, 5, 15, 60, 300, 900, 3600, 14_400];
    const duration = new Histogram({ ...this.options('sync_duration_seconds', 'Time to run a sync'), buckets });
    this.isReady = () => true;
    return ({ outcome, seconds, rowsCopied, failedTables }) => {
      this.isReady = () => outcome !== 'error';
      count.inc({ outcome });
      rows.inc(rowsCopied);
      failures.inc(failedTables);
      duration.observe(seconds);
    };
  }

  private options(
    name: string,
    help: string,
    labelNames: string[] = [],
  ): Omit<CounterConfiguration<string>, 'collect'> {
    return { name: `tarndb_${name}`, help, labelNames, registers: [this.registry] };
  }

  private async answer(path: string | undefined): Promise<[status: number, body: string]> {
    if (path === '/healthz') return [200, 'ok\n'];
    if (path === '/readyz') return this.isReady() ? [200, 'ready\n'] : [503, 'not ready\n'];
    if (path === '/metrics') return [200, await this.registry.metrics()];
    return [404, 'Try /healthz, /readyz or /metrics.\n'];
  }
}
