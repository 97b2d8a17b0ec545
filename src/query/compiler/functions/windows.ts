import { type Arguments, type Call, knownNumber, type Translations } from '../expressions/translation.ts';
import { type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { duckType } from '../values/form.ts';
import { unify } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';

export interface WindowCall extends Call {
  /** One of DuckDB's window functions over this call's window. */
  over(name: string, ...args: readonly (Sql | Value)[]): Sql;
}

export type WindowTranslation = (args: Arguments, call: WindowCall) => Sql | Value | undefined;

/** Postgres raises an error of its own for a count below 1. */
const isPositive = (count: Value): boolean => (knownNumber(count) ?? 0) > 0;

const ranking =
  (name: string): WindowTranslation =>
  (_args, { over }) =>
    over(name);

const picking =
  (name: string): WindowTranslation =>
  ([value], { over }) =>
    withSql(value, over(name, value));

const shifting =
  (name: string): WindowTranslation =>
  ([value, offset, otherwise], { context, over }) => {
    if (offset && knownNumber(offset) === undefined) return undefined;
    const options = unify(context, otherwise ? [value, otherwise] : [value]);
    // DuckDB folds some expressions into a null of no type, and would then cast the default to that.
    const shifted = sql`CAST(${at(options, 0)} AS ${duckType(at(options, 0))})`;
    return withSql(at(options, 0), over(name, shifted, offset ?? sql`1`, ...options.slice(1)));
  };

export const windowFunctions: Translations<WindowTranslation> = {
  ...Object.fromEntries(
    ['row_number', 'rank', 'dense_rank', 'percent_rank', 'cume_dist'].map((name) => [`${name}()`, ranking(name)]),
  ),
  'ntile(int4)': ([count], { over }) => (isPositive(count) ? sql`CAST(${over('ntile', count)} AS INTEGER)` : undefined),
  'first_value(anyelement)': picking('first_value'),
  'last_value(anyelement)': picking('last_value'),
  'nth_value(anyelement,int4)': ([value, number], { over }) =>
    isPositive(number) ? withSql(value, over('nth_value', value, number)) : undefined,
  ...Object.fromEntries(
    ['lag', 'lead'].flatMap((name) =>
      ['anyelement', 'anyelement,int4', 'anycompatible,int4,anycompatible'].map((types) => [
        `${name}(${types})`,
        shifting(name),
      ]),
    ),
  ),
};
