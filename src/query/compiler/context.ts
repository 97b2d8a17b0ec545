import type { DeleteFile, ReplicaFile } from '../../replica/version.ts';
import type { ColumnLayout, StoredField } from '../../types/stored.ts';
import type { Catalog, Relation, Type } from '../catalog/catalog.ts';
import { literal, raw, type Sql, sql } from './sql.ts';
import { type CachedRelations, TableReads } from './table-reads.ts';
import type { Const } from './tree/nodes.ts';

/**
 * What fast SQL takes for granted about values. When one turns out false the query stops, and is compiled again
 * without it.
 * - `narrow`: numbers in an aggregate's argument have at most 18 digits.
 * - `decimal`: numbers are finite and have at most 38 digits.
 * - `headroom`: the sums of decimals that have more than 24 places fit in the digits that are left.
 * - `sixPlaces`: a numeric that is text, or has a large declared scale, needs at most 12 whole digits and 6 places.
 * - `twelvePlaces`: such a numeric needs at most 26 whole digits and 12 places.
 * - `float`: sums of floats are finite.
 * - `time`: timestamps and intervals are in DuckDB's range.
 * - `flat`: arrays have one dimension that starts at 1.
 * - `scalar`: the jsonb values that are sorted are not arrays or objects.
 * - `reorderable`: a bridged call raises no error for rows that an earlier condition rejects.
 * - `eager`: the operands that CASE, COALESCE, AND, OR and FILTER skip, and the rows that WHERE does, would raise no error.
 * - `spread`: the floats in a variance or a regression are not crowded far from zero.
 * - `joinable`: DuckDB can plan each join with its condition in ON.
 * - `capture`: DuckDB can bind the columns in the body of each lambda.
 * - `short`: a series that Postgres may stop early is short enough to be made whole.
 * - `sparse`: a search for the latest row of a key has few rows of that key to compare.
 * - `harmless`: a condition raises no error for the deleted rows that a data file still holds.
 */
export const assumptions = [
  'narrow',
  'decimal',
  'headroom',
  'sixPlaces',
  'twelvePlaces',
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
  'sparse',
  'harmless',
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
  'array_nulls',
] as const;
export type ResultSettings = Readonly<Record<(typeof resultSettings)[number], string>>;

export type StoredColumn = StoredField & ColumnLayout;

export interface StoredTable {
  /** Its `tableKey`. A table of init.sql has none. */
  readonly key?: string;
  readonly rows: number;
  readonly files: readonly ReplicaFile[];
  readonly deletes?: readonly DeleteFile[];
  /**
   * The query that gives its rows, if they are not in files. Columns are named for their field ids: f1, f2 and so on.
   */
  readonly query?: Sql;
  column(name: string): StoredColumn;
}

/** A file that a query reads, with the columns that it reads from it. */
export type PlannedFile = (ReplicaFile | DeleteFile) & { readonly fieldIds: readonly number[] };

/** The results of small DuckDB queries that the compiler has asked for, by the text of each query. */
export type Answers = Pick<ReadonlyMap<string, readonly string[]>, 'get'>;

/** All that a compilation depends on besides the tree. Its functions only look things up. */
export interface CompilerInput {
  readonly catalog: Catalog;
  readonly settings: ResultSettings;
  /** The time zones that DuckDB knows, by lower-case name. */
  readonly zones: ReadonlyMap<string, string>;
  readonly refuted: ReadonlySet<Assumption>;
  /** Each parameter's canonical text. */
  readonly parameters: readonly (string | null)[];
  /** When the transaction and the statement started, in milliseconds since 1970. */
  readonly clock: Readonly<Record<'transaction' | 'statement', number>>;
  readonly answers: Answers;
  readonly cached?: CachedRelations;
  /** Returns a constant's canonical text. */
  constant(node: Const): string | null;
  table(relation: Relation): StoredTable;
  localPath(key: string): string;
}

/**
 * The input as the parts of the compiler see it. They use files, answers and the clock through calls that take note.
 */
export interface Environment extends Omit<CompilerInput, 'clock' | 'answers' | 'localPath'> {
  /** Returns milliseconds since 1970, and notes that the SQL depends on the clock. */
  startOf(what: 'transaction' | 'statement'): number;
  /** Returns a file's path, and notes that the query reads these of its fields. */
  path(file: ReplicaFile | DeleteFile, fieldIds: readonly number[]): string;
  /**
   * Returns the result of a small query that would make the SQL better. Until it is known, the compiler does without.
   */
  answer(query: Sql): readonly string[] | undefined;
}

/** The state of one compilation. */
export class Context {
  readonly catalog: Catalog;
  /** The assumptions that the SQL so far depends on. */
  readonly assumed = new Set<Assumption>();
  readonly environment: Environment;
  /** The files that the SQL so far reads, by key. */
  readonly files = new Map<string, PlannedFile>();
  /** The small queries whose results were asked for, by their text. */
  readonly questions = new Map<string, Sql>();
  readonly reads = new TableReads();
  readsClock = false;
  private names = 0;
  private aggregateDepth = 0;

  constructor(private readonly input: CompilerInput) {
    this.catalog = input.catalog;
    this.environment = {
      ...input,
      startOf: (what) => {
        this.readsClock = true;
        return input.clock[what];
      },
      path: (file, fields) => {
        const fieldIds = [...new Set([...fields, ...(this.files.get(file.key)?.fieldIds ?? [])])];
        this.files.set(file.key, { ...file, fieldIds });
        return input.localPath(file.key);
      },
      answer: (query) => {
        this.questions.set(query.text, query);
        return input.answers.get(query.text);
      },
    };
  }

  /** Returns a context for SQL that stands outside the query, and owes nothing to what was compiled so far. */
  fresh(): Context {
    return new Context({ ...this.input, refuted: new Set() });
  }

  /** Returns a new name. Users' names are never used, since DuckDB ignores the case of a name and Postgres does not. */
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

/** Starts the message of each error that our SQL raises. Either a SQLSTATE and a message follow, or an assumption. */
export const errorMarker = 'tarndb!';

export function raise(code: string, message: string): Sql {
  return sql`error(${literal(`${errorMarker}${code} ${message}`)})`;
}

/** Reports a false assumption through a cast that fails. Unlike `error()`, that lets DuckDB fold nearby constants. */
export function refute(assumption: Assumption, type: Sql): Sql {
  return sql`CAST(${literal(errorMarker + assumption)} AS ${type})`;
}
