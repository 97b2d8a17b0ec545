import { createServer, type Server } from 'node:http';
import { Counter, type CounterConfiguration, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

export type Sample = readonly [value: number, ...labels: string[]];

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

  counter(name: string, help: string, labelNames?: string[]): Counter {
    return new Counter(this.options(name, help, labelNames));
  }

  histogram(name: string, help: string, buckets: number[], labelNames?: string[]): Histogram {
    return new Histogram({ ...this.options(name, help, labelNames), buckets });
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
