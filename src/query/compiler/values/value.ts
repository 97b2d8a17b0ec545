import type { Context } from '../context.ts';
import { type Sql, type SqlPart, sql } from '../sql.ts';
import type { DecimalValue } from './decimal.ts';
import { plainForm, type Shape } from './form.ts';
import type { ComputedColumns } from './precomputed.ts';
import type { RangeParts } from './ranges.ts';

/** A compiled expression. */
export interface Value extends Shape {
  /** The DuckDB expression, written so that it needs no parentheses around it. */
  readonly sql: Sql;
  /** Its canonical text, if the value is known at compile time. */
  readonly constant?: string | null;
  /** Produces its canonical text directly, where printing `sql` would lose digits or could fail. */
  readonly text?: () => Sql;
  /** Another column of the same rows, which tells apart equal values that print differently. */
  readonly fingerprint?: () => Sql;
  /** Another column of the same rows, which holds a list. It is null only where an outer join has made the value null. */
  readonly listColumn?: () => Sql;
  /** The Postgres expression that computes it, so that nested bridged calls can be merged into one. */
  readonly remote?: PostgresSql;
  /** A quotient as a float, which is far cheaper and right to 15 digits. */
  readonly estimate?: Sql;
  /** A quotient's dividend and divisor. */
  readonly operands?: readonly [DecimalValue, DecimalValue];
  /**
   * A quotient that is rounded to the places of its form however small it is, which is enough for a sum with larger
   * ones.
   */
  readonly summand?: () => Sql;
  /** An array's elements, if they are known one by one. */
  readonly items?: readonly Value[];
  /** A range's bounds, if they are known without parsing its text. */
  readonly rangeParts?: RangeParts;
  /** An inet's address and prefix length, if they are known without parsing its text. */
  readonly networkParts?: { readonly host: Sql; readonly bits: Sql };
  /** Where in a jsonb document it comes from, so that a chain of accesses and a cast parse once. */
  readonly origin?: { readonly document: Value; readonly path: readonly (string | number)[] };
  /** Set on a jsonb column of a stored table. */
  readonly computedColumns?: ComputedColumns;
}

/** Writes Postgres SQL, given a way to pass it values. */
export type PostgresSql = (pass: (value: Value) => string) => string;

/** Another value of the same shape. */
export function withSql({ type, form }: Shape, expression: Sql): Value {
  return { type, form, sql: expression };
}

/** A value of the named Postgres type, in that type's default form. */
export function typed(context: Context, name: string, expression: Sql): Value {
  const type = context.type(name);
  return { type, form: plainForm(type), sql: expression };
}

/** A DuckDB struct with the fields f0, f1 and so on. */
export function struct(fields: readonly SqlPart[]): Sql {
  return sql`{${fields.map((field, index) => sql`f${index}: ${field}`)}}`;
}
