import type { ReplicaFile } from '../../replica/version.ts';
import type { ColumnLayout, StoredField } from '../../types/stored.ts';
import type { Catalog, Relation, Type } from '../catalog/catalog.ts';
import { literal, raw, type Sql, sql } from './sql.ts';
import type { Const } from './tree/nodes.ts';

/**
 * What fast SQL takes for granted about values. When one turns out false the query stops, and is compiled again
 * without it.
 * - `narrow`: numbers in an aggregate's argument have at most 18 digits.
 * - `decimal`: numbers are finite and have at most 38 digits.
 * - `float`: sums of floats are finite.
 * - `time`: timestamps and intervals are in DuckDB's range.
 * - `flat`: arrays have one dimension that starts at 1.
 * - `scalar`: the jsonb values that are sorted are not arrays or objects.
 * - `reorderable`: a bridged call raises no error for rows that an earlier condition rejects.
 * - `eager`: the operands that CASE, COALESCE, AND, OR and FILTER skip would raise no error.
 * - `spread`: the floats in a variance or a regression are not crowded far from zero.
 * - `joinable`: DuckDB can plan each join with its condition in ON.
 * - `capture`: DuckDB can bind the columns in the body of each lambda.
 * - `short`: a series that Postgres may stop early is short enough to be made whole.
 */
export const assumptions = [
  'narrow',
  'decimal',
  'float',
  'time',
  'flat',
  'scalar',
  'reorderable',
  'eager',
  'spread',
  'joinable',
  'capture',
  'short',
] as const;
export type Assumption = (typeof assumptions)[number];

/** The settings that change results, as SHOW prints them. */
export const resultSettings = [
  'timezone',
  'datestyle',
  'intervalstyle',
  'extra_float_digits',
  'bytea_output',
  'lc_monetary',
] as const;
export type ResultSettings = Readonly<Record<(typeof resultSettings)[number], string>>;

export type StoredColumn = StoredField & ColumnLayout;

export interface StoredTable {
  readonly rows: number;
  readonly files: readonly ReplicaFile[];
  /** Where its rows come from if not from files. The columns are named for their field ids: f1, f2 and so on. */
  readonly query?: Sql;
  column(name: string): StoredColumn;
}

/** All that a compilation depends on besides the tree. Constants and parameters are canonical text. */
export interface Environment {
  readonly catalog: Catalog;
  readonly settings: ResultSettings;
  /** The time zones that DuckDB knows, by lower-case name. */
  readonly zones: ReadonlyMap<string, string>;
  readonly refuted: ReadonlySet<Assumption>;
  readonly parameters: readonly (string | null)[];
  constant(node: Const): string | null;
  /** In milliseconds since 1970. */
  startOf(what: 'transaction' | 'statement'): number;
  table(relation: Relation): StoredTable;
  /** Notes that the query reads these fields of a file, and says where. */
  path(file: ReplicaFile, fieldIds: readonly number[]): string;
  /** The result of a small query that would make the SQL better. If it is not known yet, the compiler does without. */
  answer(query: Sql): readonly string[] | undefined;
}

/** The state of one compilation. */
export class Context {
  readonly catalog: Catalog;
  /** The assumptions that the SQL so far depends on. */
  readonly assumed = new Set<Assumption>();
  private names = 0;
  private aggregateDepth = 0;

  constructor(readonly environment: Environment) {
    this.catalog = environment.catalog;
  }

  /** All names are generated, since DuckDB's ignore case and Postgres's do not. */
  name(prefix: string): Sql {
    return raw(`${prefix}${++this.names}`);
  }

  type(name: string): Type {
    return this.catalog.builtin(name);
  }

  assumes(assumption: Assumption): boolean {
    if (this.environment.refuted.has(assumption)) return false;
    // An aggregate reads its input before a row is sent, so there it is always safe to start again.
    if (assumption === 'narrow' && this.aggregateDepth === 0) return false;
    this.assumed.add(assumption);
    return true;
  }

  inAggregate<Result>(compile: () => Result): Result {
    this.aggregateDepth++;
    try {
      return compile();
    } finally {
      this.aggregateDepth--;
    }
  }
}

/** Starts the message of each error that our SQL raises. A SQLSTATE and a message follow, or an assumption. */
export const errorMarker = 'tarndb!';

export function raise(code: string, message: string): Sql {
  return sql`error(${literal(`${errorMarker}${code} ${message}`)})`;
}

/** A cast that fails. Unlike `error()`, it does not keep DuckDB from folding the constants around it. */
export function refute(assumption: Assumption, type: Sql): Sql {
  return sql`CAST(${literal(errorMarker + assumption)} AS ${type})`;
}
