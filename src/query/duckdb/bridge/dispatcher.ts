import { availableParallelism } from 'node:os';
import { type ArgumentRows, type BridgeRequest, endOf, loanMilliseconds } from '../../postgres/bridge-channel.ts';
import { viewOf } from '../rows/vector.ts';
import { type Borrow, BridgeClosed, ExecutorLink } from './executor-link.ts';

/** A call's first request has at most this many rows. It shows how long a row takes. */
const trialRows = 64;
/** A request that would take less than this is not worth a second executor's round trip. */
const minRequestMilliseconds = 0.2;
/** A query asks for further executors only after it has worked this long in Postgres, since one may have to start. */
const serialMilliseconds = 100;
/** After a refusal, no further executor is asked for during this time. */
const retryMilliseconds = 100;

const cores = availableParallelism();

/**
 * Divides one query's vectors among executors. A vector is cut into as many requests as there are cores and free
 * executors, and into more if a request would outlast a loan.
 */
export class Dispatcher {
  /** The first link waits for an executor, and the others are refused if none is free. */
  private readonly links: readonly ExecutorLink[];
  private readonly millisecondsPerRow = new Map<string, number>();
  private millisecondsWorked = 0;
  /** How many links have had an executor since the last refusal, and when that was. */
  private granted = 1;
  private refusedAt = Number.NEGATIVE_INFINITY;

  constructor(borrow: Borrow) {
    this.links = Array.from({ length: cores }, (_, index) => new ExecutorLink(borrow, index > 0));
  }

  /** Returns a result field for each row. Only a call that is not volatile may be evaluated out of order. */
  evaluate(request: BridgeRequest, mayReorder: boolean): Uint8Array {
    const results: Uint8Array[] = [];
    for (let rest: ArgumentRows = request; rest.count > 0; ) {
      const perRow = this.millisecondsPerRow.get(request.statement);
      const width = mayReorder && perRow !== undefined ? this.widthFor(rest.count * perRow) : 1;
      const mostRows = perRow === undefined ? trialRows : Math.ceil(loanMilliseconds / perRow);
      const size = Math.min(Math.ceil(rest.count / width), mostRows);
      const requests: BridgeRequest[] = [];
      while (requests.length < width && rest.count > 0) {
        const [first, others] = splitRows(rest, size);
        requests.push({ ...request, ...first });
        rest = others;
      }
      results.push(...this.evaluateTogether(requests));
    }
    return results.length === 1 ? (results[0] as Uint8Array) : Buffer.concat(results);
  }

  /** The milliseconds that Postgres last took for a row of this call. They are infinite until that is known. */
  costOf(statement: string): number {
    return this.millisecondsPerRow.get(statement) ?? Number.POSITIVE_INFINITY;
  }

  close(): void {
    for (const link of this.links) link.close();
  }

  /** How many executors to use for work that would take one of them this long. It grows by one at a time. */
  private widthFor(milliseconds: number): number {
    const mayGrow =
      this.millisecondsWorked >= serialMilliseconds && performance.now() - this.refusedAt >= retryMilliseconds;
    const useful = Math.max(1, Math.floor(milliseconds / minRequestMilliseconds));
    return Math.min(cores, useful, this.granted + Number(mayGrow));
  }

  private evaluateTogether(requests: readonly BridgeRequest[]): Uint8Array[] {
    const responses = requests.map((request, index) => this.links[index]?.send(request)).map((wait) => wait?.());
    const granted = responses.filter(Boolean).length;
    if (granted < requests.length) this.refusedAt = performance.now();
    this.granted = granted < requests.length ? granted : Math.max(this.granted, granted);

    return requests.map((request, index) => {
      const response = responses[index] ?? this.links[0]?.send(request)();
      if (!response) throw new BridgeClosed();
      this.millisecondsWorked += response.milliseconds;
      // A short request says little, since most of its time does not depend on its rows.
      const isTelling = request.count >= trialRows || response.milliseconds > 1;
      if (isTelling) this.millisecondsPerRow.set(request.statement, response.milliseconds / request.count);
      return response.results;
    });
  }
}

/** Returns a copy of the first rows, which can be posted without the buffer around them, and a view of the others. */
function splitRows({ count, bytes }: ArgumentRows, size: number): [ArgumentRows, ArgumentRows] {
  const taken = Math.min(size, count);
  const view = viewOf(bytes);
  let end = taken === count ? bytes.length : 0;
  if (taken < count) for (let row = 0; row < taken; row++) end = endOf(view, end);
  return [
    { count: taken, bytes: new Uint8Array(bytes.subarray(0, end)) },
    { count: count - taken, bytes: bytes.subarray(end) },
  ];
}
