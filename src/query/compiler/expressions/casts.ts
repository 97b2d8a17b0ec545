import type { Context } from '../context.ts';
import type { Type } from '../dictionary.ts';
import { inputFunctions } from '../functions/input.ts';
import { shortNumber } from '../functions/json-fields.ts';
import { at } from '../unsupported.ts';
import { bridge } from '../values/bridge.ts';
import { constant } from '../values/decode.ts';
import { encode } from '../values/encode.ts';
import { print } from '../values/print.ts';
import { isString, native, type Remote, share, typed, type Value } from '../values/value.ts';

/** A cast that does not change the bytes of a value in Postgres. Its text may still change, as an OID's does. */
export function relabel(context: Context, value: Value, type: Type): Value {
  if (type === value.type || /^pg_catalog\.any/.test(type.reference)) return value;
  const isText = (each: Type): boolean => isString(each) || each.name === 'citext';
  if (!isText(type) || !isText(value.type)) return castByPostgres(context, value, type);
  if (typeof value.constant === 'string') return constant(context, type, value.constant);
  return { type, form: isString(type) ? native : { kind: 'text' }, sql: encode(context, value) };
}

/** Prints a value and reads the text as another type. */
export function castThroughText(context: Context, value: Value, type: Type): Value {
  const text = isString(value.type) ? value : typed(context, 'text', print(context, value));
  if (['text', 'varchar', 'bpchar'].includes(type.name)) return relabel(context, text, type);
  if (value.type.name === 'jsonb' && type.name === 'json') return { type, form: value.form, sql: value.sql };
  const fast = inputFunctions[type.name];
  if (!fast) return castByPostgres(context, text, type);
  const cast = share(context, [text], (inputs) => {
    const input = at(inputs, 0);
    return fast(input, castByPostgres(context, input, type, true), context) ?? castByPostgres(context, input, type);
  });
  return shortNumber(text, cast);
}

export function castByPostgres(context: Context, value: Value, type: Type, rare = false): Value {
  const remote: Remote = (pass) => `${pass(value)}::${type.reference}`;
  return bridge(context, { name: `cast to ${type.reference}`, type, rare, remote });
}
