/** `jsonb_to_record` and `jsonb_to_recordset`, which read the members of objects as the columns that a query defines. */

import { quoteName } from '../../../types/quoting.ts';
import type { Attribute } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { castThroughText } from '../expressions/casts.ts';
import type { SetCall, SetTranslation, Translations } from '../expressions/translation.ts';
import { all, any, literal, type Sql, sql } from '../sql.ts';
import { listOf, rowOf } from '../values/composites.ts';
import { constant } from '../values/decode.ts';
import { hasNativeType } from '../values/form.ts';
import { askPostgres, mayBeInexact, parsedAt, partAt, startsAsContainer, textAt } from '../values/json-parts.ts';
import { exists, isPlainKey, locate } from '../values/json-path.ts';
import { hasLongFraction, sliceAt, splitContainer } from '../values/json-text.ts';
import { once, transform } from '../values/lambdas.ts';
import { typed, type Value, withSql } from '../values/value.ts';

const isJson = ({ type }: Attribute): boolean => type.name === 'json' || type.name === 'jsonb';
const isFractional = ({ type }: Attribute): boolean => type.name === 'numeric' || type.name === 'float8';

/** The functions that apply a type modifier, as in `numeric(10, 2)`. */
const sizingFunctions: Readonly<Record<string, string>> = {
  numeric: 'numeric(numeric,int4)',
  varchar: 'varchar(varchar,int4,bool)',
};

/** Postgres gives a scalar column's input function the member's text. Arrays, composites and domains have other rules. */
function isReadable(column: Attribute): boolean {
  const { name, type, modifier } = column;
  const isScalar = hasNativeType(type) || isJson(column) || type.name === 'numeric' || type.name === 'anyenum';
  return isPlainKey(name) && isScalar && type.base === type && (modifier < 0 || type.name in sizingFunctions);
}

function readColumn({ context, apply }: SetCall, column: Attribute, text: Sql): Value {
  if (isJson(column)) return typed(context, column.type.name, text);
  const value = castThroughText(context, typed(context, 'text', text), column.type);
  const sizing = sizingFunctions[column.type.name];
  if (column.modifier < 0 || !sizing) return value;
  const modifier = constant(context, context.type('int4'), String(column.modifier));
  const isExplicit = column.type.name === 'varchar' ? [constant(context, context.type('bool'), 'f')] : [];
  return apply(sizing, value, modifier, ...isExplicit);
}

const fieldOf = (row: Sql, { name }: Attribute): Sql => sql`struct_extract(${row}, ${literal(name)})`;

/** Parses a JSON array of objects into a list of structs that hold a text for each column. */
function parseRows(array: Sql, columns: readonly Attribute[]): Sql {
  const structure = [Object.fromEntries(columns.map(({ name }) => [name, 'VARCHAR']))];
  return sql`from_json(${array}, ${literal(JSON.stringify(structure))})`;
}

/** The rows of an array by one pass of DuckDB's parser, or null if a text may differ from Postgres's. */
function parsedRows(context: Context, array: Sql, document: Value, columns: readonly Attribute[]): Sql {
  // A number column reads `1.5` as it does `1.50`. An element that is no object gives a row of nulls.
  const isDoubtful = (row: Sql): Sql =>
    any([
      ...columns.map((column) => (isFractional(column) ? startsAsContainer : mayBeInexact)(fieldOf(row, column))),
      all(columns.map((column) => sql`${fieldOf(row, column)} IS NULL`)),
    ]);
  const rows = once(
    context,
    parseRows(array, columns),
    (list) => sql`CASE WHEN NOT list_contains(${transform(context, list, isDoubtful)}, true) THEN ${list} END`,
  );
  return columns.some(isFractional) ? sql`CASE WHEN NOT ${hasLongFraction(document)} THEN ${rows} END` : rows;
}

/** The rows of a list of jsonb texts, or null if one of them is not an object. */
function exactRows(context: Context, objects: Value, columns: readonly Attribute[]): Sql {
  const row = (object: Sql): Sql => {
    const fields = columns.map((column) => {
      const location = { document: withSql(objects, object), path: [column.name] };
      const text = isJson(column)
        ? once(context, partAt(context, location), (json) => sql`nullif(${json}, 'null')`)
        : textAt(context, location);
      return sql`${literal(column.name)}: ${text}`;
    });
    return sql`CASE WHEN starts_with(${object}, '{') THEN {${fields}} END`;
  };
  return once(
    context,
    transform(context, objects.sql, row),
    (list) => sql`CASE WHEN list_position(${list}, NULL) IS NULL THEN ${list} END`,
  );
}

const records =
  (name: 'jsonb_to_record' | 'jsonb_to_recordset'): SetTranslation =>
  ([json], call) => {
    const { context, type, columns } = call;
    // The names of a struct's fields must differ in more than their case.
    const names = new Set(columns?.map((column) => column.name.toLowerCase()));
    if (!columns?.every(isReadable) || names.size < columns.length) return undefined;
    const location = locate(json);
    const { document, path } = location;
    const isSet = name === 'jsonb_to_recordset';

    const objects = isSet
      ? splitContainer(sliceAt(context, document.sql, path, 'ARRAY'))
      : sql`[${partAt(context, location)}]`;
    const definitions = columns.map((column) => `${quoteName(column.name)} ${isJson(column) ? 'jsonb' : 'text'}`);
    const texts = columns.map((column) => `${quoteName(column.name)}::text`);
    const answer = askPostgres(
      context,
      location,
      (value) => `(SELECT json_agg(s.*) FROM (SELECT ${texts} FROM ${name}(${value}) r(${definitions})) s)`,
    );
    const array = isSet ? parsedAt(location) : sql`'[' || ${parsedAt(location)} || ']'`;
    const ways = [
      ...(columns.some(isJson) ? [] : [parsedRows(context, array, document, columns)]),
      exactRows(context, withSql(json, objects), columns),
      sql`CASE WHEN ${exists(location)} THEN ${parseRows(answer, columns)} END`,
      // For a null argument, a function that returns no set still gives one row.
      ...(isSet ? [] : [parseRows(sql`'[{}]'`, columns)]),
    ];
    const row = (struct: Sql): Value =>
      rowOf(
        type,
        columns.map((column) => {
          const { name: columnName, collation } = column;
          return { ...readColumn(call, column, fieldOf(struct, column)), name: columnName, collation };
        }),
      );
    const rows = transform(context, sql`coalesce(${ways})`, (struct) => row(struct).sql);
    return listOf(type, row(sql`NULL`), rows);
  };

export const jsonRecords: Translations<SetTranslation> = {
  'jsonb_to_record(jsonb)': records('jsonb_to_record'),
  'jsonb_to_recordset(jsonb)': records('jsonb_to_recordset'),
};
