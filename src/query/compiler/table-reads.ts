/** What the compiler and the table cache tell each other. All of it is plain data, so it can pass between threads. */

import type { Sql } from './sql.ts';

/** An expression of one stored column that the table cache can hold as a column of its own, such as a JSON field. */
export interface ComputedColumn {
  /** It is made from a hash of the expression. */
  readonly name: string;
  readonly fieldId: number;
  /** DuckDB SQL, in which the stored column has its `fieldName`. */
  readonly expression: string;
}

/** What a query reads from one stored table, in all its scans together. */
export interface TableRead {
  /** The table's `tableKey`. */
  readonly key: string;
  /** The number of rows in the files that are not skipped. */
  readonly rows: number;
  readonly fieldIds: readonly number[];
  /** What the query would read in place of working it out, if the cache had it. */
  readonly computed: readonly ComputedColumn[];
}

/** A table's rows in the table cache. */
export interface CachedRelation {
  /** DuckDB's name for it, which is valid only while the cache holds exactly these rows. */
  readonly name: string;
  /** The SQL for each column that the query reads, by the name of its field or of its computed column. */
  readonly columns: ReadonlyMap<string, string>;
}

/** The relations that a query may read in place of files, by `tableKey`. */
export type CachedRelations = ReadonlyMap<string, CachedRelation>;

/** Gathers the reads of one compilation. */
export class TableReads {
  private readonly scans = new Map<string, { rows: number; fieldIds: Set<number> }>();
  private readonly wishes: { key: string; column: ComputedColumn; replaces: string }[] = [];
  private readonly uncacheable = new Set<string>();

  noteScan(key: string, rows: number, fieldIds: Iterable<number>): void {
    const known = this.scans.get(key);
    this.scans.set(key, {
      rows: (known?.rows ?? 0) + rows,
      fieldIds: new Set([...(known?.fieldIds ?? []), ...fieldIds]),
    });
  }

  /** Notes that a computed column would do in place of some SQL. */
  noteWish(key: string, column: ComputedColumn, replaces: Sql): void {
    this.wishes.push({ key, column, replaces: replaces.text });
  }

  /** Notes that the query needs something of a table that only its files have. */
  noteUncacheable(key: string): void {
    this.uncacheable.add(key);
  }

  /**
   * Returns the reads of the finished query. A wish counts only if the SQL that it replaces is in the query: for
   * `doc -> 'a' ->> 'b'` the compiler also translates `doc -> 'a'`, and then has no use for it.
   */
  of(query: Sql): TableRead[] {
    const computed = new Map<string, Map<string, ComputedColumn>>();
    const isUsed = new Map<string, boolean>();
    for (const { key, column, replaces } of this.wishes) {
      if (!isUsed.has(replaces)) isUsed.set(replaces, query.text.includes(replaces));
      if (isUsed.get(replaces)) computed.set(key, (computed.get(key) ?? new Map()).set(column.name, column));
    }
    return [...this.scans]
      .filter(([key]) => !this.uncacheable.has(key))
      .map(([key, { rows, fieldIds }]) => ({
        key,
        rows,
        fieldIds: [...fieldIds],
        computed: [...(computed.get(key)?.values() ?? [])],
      }));
  }
}
