/** What the order of waiting queries depends on. */
export interface Queued {
  readonly client: string;
  /** How many stored rows it may read. */
  readonly rows: number;
  /** It is larger for each later query. */
  readonly arrival: number;
}

/**
 * The queries that wait for a trial. The likeliest to be cheap goes first: the one that reads least, and then the newest,
 * which is not part of the crowd that filled the queue.
 */
export class TrialQueue<Query extends Queued> {
  /** The next query is the last. */
  private readonly queries: Query[] = [];

  add(query: Query): void {
    const place = this.placeOf(query);
    if (this.queries[place] !== query) this.queries.splice(place, 0, query);
  }

  delete(query: Query): void {
    const place = this.placeOf(query);
    if (this.queries[place] === query) this.queries.splice(place, 1);
  }

  /** Returns the first query that is still worth a trial, and forgets those ahead of it. */
  first(isWorthTrying: (query: Query) => boolean): Query | undefined {
    const place = this.queries.findLastIndex(isWorthTrying);
    this.queries.length = place + 1;
    return this.queries[place];
  }

  private placeOf(query: Query): number {
    let [low, high] = [0, this.queries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isTriedBefore(query, this.queries[middle] as Query)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

export function isTriedBefore(a: Queued, b: Queued): boolean {
  return a.rows < b.rows || (a.rows === b.rows && a.arrival > b.arrival);
}

/** The queries that wait to run to their end. Clients take turns, and each client's oldest query goes first. */
export class ClientQueue<Query extends Queued> {
  private readonly byClient = new Map<string, Set<Query>>();

  add(query: Query): void {
    this.byClient.set(query.client, (this.byClient.get(query.client) ?? new Set<Query>()).add(query));
  }

  /** Removes a query, and sends its client to the back. */
  delete(query: Query): void {
    const queries = this.byClient.get(query.client);
    if (!queries?.has(query)) return;
    queries.delete(query);
    this.byClient.delete(query.client);
    if (queries.size > 0) this.byClient.set(query.client, queries);
  }

  /** Returns the next query of the client that has the fewest running, if that is fewer than `limit`. */
  first(running: readonly Query[], limit: number): Query | undefined {
    let best: Query | undefined;
    let fewest = limit;
    for (const [client, [oldest]] of this.byClient) {
      const count = running.filter((query) => query.client === client).length;
      // Only a few clients can have a query running, so the search soon ends here.
      if (count === 0) return oldest;
      if (count < fewest) [best, fewest] = [oldest, count];
    }
    return best;
  }
}
