import { LRUCache } from 'lru-cache';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ServedVersion } from './execution.ts';

/** Something that was worked out from some tables, and those tables as they were. */
export class TableBound<Value> {
  private readonly tables: readonly (ReplicaTable | undefined)[];

  constructor(
    readonly value: Value,
    private readonly tableKeys: readonly string[],
    { tables }: ServedVersion,
  ) {
    this.tables = tableKeys.map((key) => tables.get(key));
  }

  /** Whether none of the tables is different in this version. */
  holdsFor({ tables }: ServedVersion): boolean {
    return this.tableKeys.every((key, index) => tables.get(key) === this.tables[index]);
  }
}

/** A cache whose entries serve every replica version in which the tables that they were made from are unchanged. */
export class TableBoundCache<Value> {
  private readonly entries: LRUCache<string, TableBound<Value>>;

  constructor(maxSize: number, sizeOf: (value: Value, key: string) => number) {
    this.entries = new LRUCache({ maxSize, sizeCalculation: ({ value }, key) => sizeOf(value, key) });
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
