import { quoteName } from '../../../types/quoting.ts';
import { type Attribute, defaultCollation, type Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { setFunctions } from '../functions/sets.ts';
import { type Sql, sql } from '../sql.ts';
import type { RangeTblFunction } from '../tree/nodes.ts';
import { at, Unsupported } from '../unsupported.ts';
import { bridgeText, textOf } from '../values/bridge.ts';
import { rowOf } from '../values/composites.ts';
import { decode } from '../values/decode.ts';
import { isComputable } from '../values/form.ts';
import { share } from '../values/sharing.ts';
import { type PostgresSql, type Value, withSql } from '../values/value.ts';
import { describe, type Invocation, lookUp, remoteCall } from './calls.ts';
import type { Arguments } from './translation.ts';

/** The result of a set-returning call, as one DuckDB list for each input row. `read` decodes one element. */
export interface ListedSet {
  readonly list: Sql;
  read(element: Sql): Value;
}

/** Translates or bridges a set-returning call. `definition` has the column definitions that the query gives it. */
export function listSet(context: Context, invocation: Invocation, definition?: RangeTblFunction): ListedSet {
  const translation = invocation.args.every(isComputable) ? lookUp(setFunctions, invocation) : undefined;
  const columns = definedColumns(context, definition);
  const list =
    translation &&
    share(context, invocation.args, (args) =>
      translation(args as Arguments, { ...describe(context, { ...invocation, args }), columns }),
    );
  if (list?.form.kind !== 'list') return setByPostgres(context, invocation, definition);
  const { element } = list.form;
  return { list: list.sql, read: (item) => withSql(element, item) };
}

function definedColumns(context: Context, definition?: RangeTblFunction): Attribute[] | undefined {
  if (!definition?.funccolnames.length) return undefined;
  return definition.funccolnames.map((name, index) => ({
    number: index + 1,
    name,
    type: context.catalog.type(at(definition.funccoltypes, index)),
    modifier: at(definition.funccoltypmods, index),
    collation: defaultCollation,
  }));
}

/** Bridges a set-returning call, whose rows come back as a JSON array of arrays. `limit` cuts off a set of scalars. */
export function setByPostgres(
  context: Context,
  invocation: Invocation,
  definition?: RangeTblFunction,
  limit?: number,
): ListedSet {
  const { routine, type } = invocation;
  const declared = definedColumns(context, definition);
  const fields: readonly Attribute[] | undefined = declared ?? type.attributes ?? routine.outputs;
  if (type.name === 'record' && !fields) throw new Unsupported(`${routine.name}() without column definitions`);
  if (declared?.some(({ modifier }) => modifier >= 0)) {
    throw new Unsupported(`${routine.name}() with sized types in its column definitions`);
  }
  if (fields?.some((field) => /^pg_catalog\.any/.test(field.type.reference))) {
    throw new Unsupported(`the polymorphic function ${routine.name}()`);
  }

  const columns = (fields ?? [type]).map((_field, index) => `c${index}`);
  const aliases = declared?.length ? declared.map(({ name, type }) => `${quoteName(name)} ${type.reference}`) : columns;
  const call = remoteCall(context, invocation);
  // A function in FROM runs to its end, and one in the select list only as far as it is read.
  const rows: PostgresSql = (pass) =>
    limit ? `SELECT ${call(pass)} LIMIT ${limit}` : `SELECT * FROM ${call(pass)} f(${aliases})`;
  const json = bridgeText(context, {
    name: routine.signature ?? routine.name,
    type,
    volatile: routine.volatile,
    remote: (pass) => `(SELECT json_agg(ARRAY[${columns.map((column) => textOf(context, column))}])
      FROM (${rows(pass)}) s(${columns}))`,
  });
  return {
    list: sql`from_json(${json}, '[["VARCHAR"]]')`,
    read(row) {
      const field = (each: Type, index: number, modifier?: number): Value =>
        decode(context, each.base, sql`${row}[${index + 1}]`, modifier);
      if (!fields) return field(type, 0);
      return rowOf(
        type,
        fields.map(({ name, collation, type, modifier }, index) => ({
          ...field(type, index, modifier),
          name,
          collation,
        })),
      );
    },
  };
}
