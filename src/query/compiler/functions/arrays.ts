import type { Context } from '../context.ts';
import {
  type Call,
  each,
  knownNumber,
  strict,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { listOf, mapList } from '../values/composites.ts';
import { joinList } from '../values/encode.ts';
import { ifKeyed, key } from '../values/keys.ts';
import { overList } from '../values/lambdas.ts';
import { print } from '../values/print.ts';
import { unify } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';

/** A bound or the length of the first dimension. It is null for an empty array, which has no dimensions. */
const dimension =
  (size: (list: Value) => Sql): Translation =>
  ([list, number]) =>
    knownNumber(number) === 1 ? sql`CAST(CASE WHEN len(${list}) > 0 THEN ${size(list)} END AS INTEGER)` : undefined;

/** Converts the arguments to lists with a common element form. An argument that is no array becomes a list of one. */
function asLists(context: Context, args: readonly Value[]): Value[] | undefined {
  const type = args.find((arg) => arg.form.kind === 'list')?.type;
  if (!type) return undefined;
  return unify(
    context,
    args.map((arg) => (arg.form.kind === 'list' ? arg : listOf(type, arg, sql`[${arg}]`))),
  );
}

const concatenation: Translation = (args, { context }) => {
  const lists = asLists(context, args);
  if (!lists) return undefined;
  const [left, right] = [at(lists, 0), at(lists, 1)];
  return withSql(
    left,
    sql`CASE WHEN ${left} IS NOT NULL OR ${right} IS NOT NULL THEN list_concat(${left}, ${right}) END`,
  );
};

/** Translates a function that compares elements. `build` gets both arguments as lists of equality keys. */
const searching =
  (build: (left: Sql, right: Sql, list: Value, call: Call) => Sql | Value | undefined): Translation =>
  (args, call) => {
    const lists = asLists(call.context, args);
    const keys = ifKeyed(() => lists?.map((list) => key(call.context, list, 'equality', call.collationId)));
    return lists && keys && build(at(keys, 0), at(keys, 1), at(lists, 0), call);
  };

/** In Postgres no array contains a null element, whereas DuckDB's `list_has_all` ignores nulls. */
const containsAll = (outer: Sql, inner: Sql): Sql =>
  sql`CASE WHEN ${outer} IS NOT NULL THEN list_has_all(${outer}, ${inner}) AND list_count(${inner}) = len(${inner}) END`;

export const arrayFunctions: Translations = {
  'cardinality(anyarray)': ([list]) => sql`CAST(len(${list}) AS INTEGER)`,
  ...each(
    'array_length array_upper(anyarray,int4)',
    dimension((list) => sql`len(${list})`),
  ),
  'array_lower(anyarray,int4)': dimension(() => sql`1`),

  ...each('|| array_cat(anycompatiblearray,anycompatiblearray)', concatenation),
  ...each('|| array_append(anycompatiblearray,anycompatible)', concatenation),
  ...each('|| array_prepend(anycompatible,anycompatiblearray)', concatenation),

  '@>(anyarray,anyarray)': searching(containsAll),
  '<@(anyarray,anyarray)': searching((left, right) => containsAll(right, left)),
  '&&(anyarray,anyarray)': searching((left, right) => sql`list_has_any(${left}, ${right})`),
  'array_position(anycompatiblearray,anycompatible)': searching(
    (list, wanted) => sql`list_position(${list}, ${wanted}[1])`,
  ),
  'array_remove(anycompatiblearray,anycompatible)': searching((keys, unwanted, list, { context }) => {
    // The filter returns the elements that it compares, so they must be their own keys.
    if (keys.text !== list.sql.text) return undefined;
    const name = context.name('e');
    const isKept = sql`${name} IS DISTINCT FROM ${unwanted}[1]`;
    return withSql(list, overList(context, 'list_filter', list.sql, name, isKept));
  }),

  'array_to_string(anyarray,text)': ([list, { constant: separator }], { context }) =>
    typeof separator === 'string'
      ? strict(
          [list],
          joinList(
            mapList(context, list, (item) => print(context, item)),
            separator,
          ),
        )
      : undefined,
};
