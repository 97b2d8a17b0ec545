import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { scalarFunctions } from '../functions/index.ts';
import { inputFunctions } from '../functions/input.ts';
import { withFastNumberCast } from '../functions/json-fields.ts';
import { sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridge } from '../values/bridge.ts';
import { listOf, mapList } from '../values/composites.ts';
import { constant } from '../values/decode.ts';
import { encode } from '../values/encode.ts';
import { isString, native } from '../values/form.ts';
import { cidrAsInet } from '../values/networks.ts';
import { print } from '../values/print.ts';
import { share } from '../values/sharing.ts';
import { type PostgresSql, typed, type Value, withSql } from '../values/value.ts';
import { apply } from './calls.ts';

/** Compiles a cast that keeps a value's bytes in Postgres. Its text may still change, as from `oid` to `regclass`. */
export function relabel(context: Context, value: Value, type: Type): Value {
  if (type === value.type || /^pg_catalog\.any/.test(type.reference)) return value;
  if (value.type.name === 'cidr' && type.name === 'inet') return cidrAsInet(value, type);
  const isText = (each: Type): boolean => isString(each) || each.name === 'citext';
  if (!isText(type) || !isText(value.type)) return castByPostgres(context, value, type);
  if (typeof value.constant === 'string') return constant(context, type, value.constant);
  return { type, form: isString(type) ? native : { kind: 'text' }, sql: encode(context, value) };
}

/** Compiles a cast that prints a value and reads the text as another type. */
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
  return withFastNumberCast(text, cast);
}

/**
 * The cast that Postgres's planner adds where a column of a set operation has another type than the result. Unlike all
 * other casts, it is not in the analysed tree.
 */
export function castImplicitly(context: Context, value: Value, type: Type): Value {
  if (value.type === type) return value;
  if (value.constant === null) return constant(context, type, null);
  // Postgres names the function of a built-in cast after its target.
  const signature = `${isString(type) && value.type.name === 'bpchar' ? 'text' : type.name}(${value.type.name})`;
  if (signature in scalarFunctions && type.name !== 'name')
    return relabel(context, apply(context, signature, [value]), type);
  if (value.form.kind === 'list' && type.element) {
    const { base } = type.element;
    const cast = (item: Value): Value => castImplicitly(context, item, base);
    return listOf(
      type,
      cast(withSql(value.form.element, sql`NULL`)),
      mapList(context, value, (item) => cast(item).sql),
    );
  }
  if (type.name === 'record' && !type.attributes) return { ...value, type };
  const keepsText = isString(value.type) && isString(type) && type.name !== 'name';
  return keepsText ? relabel(context, value, type) : castByPostgres(context, value, type);
}

export function castByPostgres(context: Context, value: Value, type: Type, rare = false): Value {
  const remote: PostgresSql = (pass) => `${pass(value)}::${type.reference}`;
  return bridge(context, { name: `cast to ${type.reference}`, type, rare, remote });
}
