import type { BridgeCall } from '../../compiler/values/bridge-call.ts';
import type { ArgumentRows } from '../../postgres/bridge-channel.ts';
import { Dispatcher } from './dispatcher.ts';
import type { Borrow } from './executor-link.ts';
import { type Evaluate, inOrder, ResultCache, type ResultFields } from './result-cache.ts';
import { Spool } from './spool.ts';

/** The result caches of one query share this much memory. Each may exceed its share by one doubling. */
const cacheBytes = 32 * 2 ** 20;

/** What the bridged calls of one running query share: their executors, their cached results and their spool. */
export class QueryBridge {
  readonly spool: Spool;
  private readonly dispatcher: Dispatcher;
  private readonly caches = new Map<string, ResultCache>();

  constructor(borrow: Borrow, spoolPath: string) {
    this.dispatcher = new Dispatcher(borrow);
    this.spool = new Spool(spoolPath);
  }

  /** Blocks until Postgres has evaluated a call for these rows. */
  call({ statement, isVolatile }: BridgeCall, rows: ArgumentRows): ResultFields {
    const evaluate: Evaluate = (missing) =>
      this.dispatcher.evaluate({ ...missing, statement, spoolPath: this.spool.path }, !isVolatile);
    if (isVolatile) return inOrder(evaluate(rows), rows.count);
    const cache = this.caches.get(statement) ?? new ResultCache();
    this.caches.set(statement, cache);
    return cache.resultsFor(rows, cacheBytes / this.caches.size, this.dispatcher.costOf(statement), evaluate);
  }

  close(): void {
    this.dispatcher.close();
    this.spool.remove();
  }
}
