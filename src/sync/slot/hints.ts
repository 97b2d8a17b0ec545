import { type Lsn, laterOf } from './lsn.ts';

/**
 * A row's key as the stream sent it: the text of each column, with a NUL between them. Every character stands for one
 * byte in the database's encoding.
 */
export type HintedKey = string;

/** The memory that the keys of all tables may take. Past it, the table with the most is scanned instead. */
const usualCapacity = 48 * 2 ** 20;
/** What an entry of a map takes besides the characters of its key. */
const entryBytes = 72;

/** The keys of one table that have changed. Each is kept with the commit of the last transaction that changed it. */
export class TableHints {
  bytes = 0;
  private keys = new Map<HintedKey, Lsn>();

  constructor(
    /** The names of the key's columns, with a character for each byte. */
    readonly keyNames: readonly string[],
    /** No key is missing of any transaction that committed here or later. */
    public completeFrom: Lsn,
  ) {}

  /** Returns the keys that were changed at `position` or later, or undefined if some may be missing. */
  since(position: Lsn): HintedKey[] | undefined {
    if (position < this.completeFrom) return undefined;
    const keys: HintedKey[] = [];
    for (const [key, commit] of this.keys) if (commit >= position) keys.push(key);
    return keys;
  }

  /** Returns how many more bytes the keys take. */
  add(key: HintedKey, commit: Lsn): number {
    const { size } = this.keys;
    this.keys.set(key, commit);
    const added = this.keys.size > size ? key.length + entryBytes : 0;
    this.bytes += added;
    return added;
  }

  forgetBefore(position: Lsn): void {
    if (position <= this.completeFrom) return;
    this.completeFrom = position;
    if (this.keys.size === 0) return;
    const { keys } = this;
    this.keys = new Map();
    this.bytes = 0;
    for (const [key, commit] of keys) if (commit >= position) this.add(key, commit);
  }
}

/** The keys that the stream has named, for each table that is followed. They take a bounded amount of memory. */
export class Hints {
  private tables = new Map<number, TableHints>();
  /** An upper bound, since keys that are forgotten are not subtracted. */
  private bytes = 0;
  /** Every transaction that the stream has skipped or begun to deliver committed before this. */
  private horizon: Lsn = 0n;

  constructor(private readonly capacity = usualCapacity) {}

  of(oid: number): TableHints | undefined {
    return this.tables.get(oid);
  }

  /** Sets the tables whose keys are kept, by OID. A table that is new or has another key starts with no history. */
  track(keyNames: ReadonlyMap<number, readonly string[]>): void {
    const entries = [...keyNames].map(([oid, names]): [number, TableHints] => {
      const known = this.tables.get(oid);
      return [oid, known?.keyNames.join('\0') === names.join('\0') ? known : new TableHints(names, this.horizon)];
    });
    this.tables = new Map(entries);
  }

  /** Records that the stream leaves out whatever committed before `start`. */
  startAt(start: Lsn): void {
    this.horizon = start;
    for (const table of this.tables.values()) table.forgetBefore(start);
  }

  beginTransaction(commit: Lsn): void {
    this.horizon = laterOf(this.horizon, commit + 1n);
  }

  add(table: TableHints, key: HintedKey, commit: Lsn): void {
    this.bytes += table.add(key, commit);
    if (this.bytes <= this.capacity) return;
    const tables = [...this.tables.values()];
    this.bytes = tables.reduce((sum, { bytes }) => sum + bytes, 0);
    if (this.bytes <= this.capacity) return;
    const largest = tables.reduce((a, b) => (b.bytes > a.bytes ? b : a));
    this.bytes -= largest.bytes;
    largest.forgetBefore(this.horizon);
  }
}
