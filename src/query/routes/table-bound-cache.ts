import { LRUCache } from 'lru-cache';
import { memoizeWeakly } from '../../collections/memoize.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ServedVersion } from './execution.ts';

let lastState = 0;
const numberOf = memoizeWeakly((_: ReplicaTable) => ++lastState);

/** Numbers the states of tables, so that an outdated entry of a cache does not keep its tables' lists of files alive. */
function stateNumberOf({ tables }: ServedVersion, key: string): number {
  const table = tables.get(key);
  return table ? numberOf(table) : 0;
}

/** Something that was worked out from some tables, and those tables as they were. */
export class TableBound<Value> {
  readonly states: readonly number[];

  constructor(
    readonly value: Value,
    private readonly tableKeys: readonly string[],
    replica: ServedVersion,
  ) {
    this.states = tableKeys.map((key) => stateNumberOf(replica, key));
  }

  /** Whether none of the tables is different in this version. */
  holdsFor(replica: ServedVersion): boolean {
    return this.tableKeys.every((key, index) => stateNumberOf(replica, key) === this.states[index]);
  }
}

/** A cache whose entries serve every replica version in which the tables that they were made from are unchanged. */
export class TableBoundCache<Value> {
  private readonly entries: LRUCache<string, TableBound<Value>>;

  constructor(maxSize: number, sizeOf: (value: Value, key: string) => number) {
    this.entries = new LRUCache({
      maxSize,
      sizeCalculation: ({ value, states }, key) => sizeOf(value, key) + 8 * states.length,
    });
  }

  get size(): number {
    return this.entries.calculatedSize;
  }

  get(key: string, replica: ServedVersion): Value | undefined {
    const entry = this.entries.get(key);
    return entry?.holdsFor(replica) ? entry.value : undefined;
  }

  set(key: string, value: Value, tableKeys: readonly string[], replica: ServedVersion): void {
    this.entries.set(key, new TableBound(value, tableKeys, replica));
  }
}
