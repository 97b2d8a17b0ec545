import type { Attribute, Collation, Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { all, raw, type Sql, type SqlPart, sql } from '../sql.ts';
import { listOf } from '../values/composites.ts';
import { plainForm } from '../values/form.ts';
import type { Value } from '../values/value.ts';

/** A call has as many arguments as its signature. The tuple type only spares each translation a check for undefined. */
export type Arguments = readonly [Value, Value, Value, Value, ...Value[]];

/** What a translation knows about the call that it translates. */
export interface Call {
  readonly context: Context;
  /** The type of the result. */
  readonly type: Type;
  readonly collation: Collation;
  readonly collationId: number;
  /** Returns `result`, but bridges the rows where `unusual` is true. Postgres then also raises their errors. */
  unless(unusual: Sql, result: Sql | Value): Value;
  /** Calls another built-in function or operator. */
  apply(signature: string, ...args: readonly Value[]): Value;
}

/**
 * Returns DuckDB SQL that means exactly what a Postgres function does. Bare SQL must have the result type's plain form.
 * The call is bridged if this returns nothing, or if DuckDB holds an argument only as text and `takesText` is not set.
 */
export interface Translation {
  (args: Arguments, call: Call): Sql | Value | undefined;
  readonly takesText?: boolean;
}

/** A table of translations, keyed by signatures such as `length(text)` or `+(int4,int8)`. */
export type Translations<Entry = Translation> = Readonly<Record<string, Entry>>;

/** Translates a function to the DuckDB function of this name, with the same arguments. */
export function call(name: string): Translation {
  return (args) => sql`${raw(name)}(${args})`;
}

export function infix(operator: string): Translation {
  return ([left, right]) => sql`${left} ${raw(operator)} ${right}`;
}

/** Marks a translation that accepts arguments in every form, including text. */
export function anyForm(translation: Translation): Translation {
  return Object.assign((args: Arguments, call: Call) => translation(args, call), { takesText: true });
}

/** Makes an entry for each signature that a pattern stands for: `abs(int2|int4)` gives `abs(int2)` and `abs(int4)`. */
export function each<Entry = Translation>(pattern: string, entry: NoInfer<Entry>): Translations<Entry> {
  const [, names = '', list = ''] = /^(.+)\((.*)\)$/.exec(pattern) ?? [];
  const lists = list
    .split(',')
    .reduce<string[][]>(
      (heads, choices) => heads.flatMap((head) => choices.split('|').map((type) => [...head, type])),
      [[]],
    );
  return Object.fromEntries(names.split(' ').flatMap((name) => lists.map((types) => [`${name}(${types})`, entry])));
}

/** Returns an argument as a number, if it is a constant. */
export function knownNumber({ constant }: Value): number | undefined {
  return typeof constant === 'string' ? Number(constant) : undefined;
}

/** Makes `result` null wherever one of `inputs` is null, as a strict function's result is. */
export function strict(inputs: readonly Value[], result: SqlPart): Sql {
  const nullable = inputs.filter((input) => typeof input.constant !== 'string');
  return nullable.length === 0
    ? sql`${result}`
    : sql`CASE WHEN ${all(nullable.map((input) => sql`${input} IS NOT NULL`))} THEN ${result} END`;
}

/** The elements of an array argument, if they are all constants and none is null. */
export function constantStrings({ items }: Value): string[] | undefined {
  const texts = items?.map((item) => item.constant);
  return texts?.every((text) => typeof text === 'string') ? texts : undefined;
}

export interface SetCall extends Call {
  /** The column definitions that the query gives to a function that returns anonymous records. */
  readonly columns?: readonly Attribute[];
}

/** Translates a set-returning function into the list of its rows. A null list stands for no rows. */
export type SetTranslation = (args: Arguments, call: SetCall) => Value | undefined;

/** The result of a set translation whose elements are in the plain form of the function's result type. */
export function setOf({ type }: Call, list: Sql): Value {
  return listOf(type, { type, form: plainForm(type) }, list);
}

/** Returns `usual`, except where that is null although no input is: Postgres computes those rows. */
export function orByPostgres(usual: Sql, inputs: readonly Value[], { unless }: Call): Sql {
  return sql`coalesce(${usual}, ${unless(all(inputs.map((input) => sql`${input} IS NOT NULL`)), sql`NULL`)})`;
}
