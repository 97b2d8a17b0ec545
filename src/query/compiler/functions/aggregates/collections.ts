import { raise } from '../../context.ts';
import { literal, sql } from '../../sql.ts';
import { bridge } from '../../values/bridge.ts';
import { listOf } from '../../values/composites.ts';
import { encode } from '../../values/encode.ts';
import { isString } from '../../values/form.ts';
import { typed } from '../../values/value.ts';
import { type Flavour, jsonOrNull, toJson } from '../json-build.ts';
import { type Aggregates, type AggregateTranslation, eachAggregate } from './group.ts';

const joined: AggregateTranslation = ([text, { constant: separator }], { collect }) =>
  separator === undefined
    ? undefined
    : sql`list_aggregate(${collect(text)}, 'string_agg', ${literal(separator ?? '')})`;

const jsonArray =
  (flavour: Flavour): AggregateTranslation =>
  ([value], { context, collect }) => {
    const item = jsonOrNull(context, value, flavour);
    // A json array starts a new line for each row or array in it that is not null.
    const breaks = flavour === 'json' && ['record', 'anyarray'].includes(value.type.name);
    const items = collect(breaks ? sql`CASE WHEN ${value} IS NULL THEN '' ELSE chr(10) || ' ' END || ${item}` : item);
    const text = sql`list_aggregate(${items}, 'string_agg', ', ')`;
    return sql`'[' || ${breaks ? sql`ltrim(${text}, chr(10) || ' ')` : text} || ']'`;
  };

const jsonObject: AggregateTranslation = ([name, value], group) => {
  const { context, type, collect } = group;
  if (!isString(name.type) && !/^(int\d|anyenum|uuid)$/.test(name.type.name)) return undefined;
  const quoted = toJson(context, typed(context, 'text', encode(context, name)), 'json');
  const error =
    type.name === 'json'
      ? raise('22004', 'null value not allowed for object key')
      : raise('22023', 'field name must not be null');
  const member = sql`CASE WHEN ${name} IS NULL THEN ${error} ELSE ${quoted} END || ' : ' || ${jsonOrNull(context, value, 'json')}`;
  const json = typed(context, 'json', sql`('{ ' || list_aggregate(${collect(member)}, 'string_agg', ', ') || ' }')`);
  return type.name === 'json'
    ? json
    : bridge(context, { name: 'cast to jsonb', type, remote: (pass) => `${pass(json)}::jsonb` });
};

export const collections: Aggregates = {
  'string_agg(text,text)': joined,
  'array_agg(anynonarray)': ([value], { type, collect }) => listOf(type, value, collect(value)),
  'json_agg(anyelement)': jsonArray('json'),
  'jsonb_agg(anyelement)': jsonArray('jsonb'),
  ...eachAggregate('json_object_agg jsonb_object_agg(any,any)', jsonObject),
};
