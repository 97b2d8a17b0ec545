import { printsMoneyAsC } from '../../../replica/locale.ts';
import { quoteName, quoteText } from '../../../types/quoting.ts';
import { canonicalSettings } from '../../../types/stored.ts';
import { type Attribute, defaultCollation, type Type, undecidedCollation } from '../../catalog/catalog.ts';
import { type Context, refute, resultSettings } from '../context.ts';
import { type BridgeUse, type Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import { type BridgeField, type BridgeResult, callSql, type RemoteCall } from './bridge-call.ts';
import { fieldsOf } from './composites.ts';
import { constant, decode, decodeList } from './decode.ts';
import { encode, readable, readableConstant } from './encode.ts';
import { duckType, isCollatable, isString, native } from './form.ts';
import { nativeColumn } from './native-columns.ts';
import { using } from './sharing.ts';
import { type PostgresSql, typed, type Value } from './value.ts';

/** A call, cast or other expression that Postgres evaluates. */
export interface Bridged {
  /** The name that EXPLAIN shows. */
  readonly name: string;
  readonly type: Type;
  /** The result's type modifier, where one is declared. */
  readonly modifier?: number;
  readonly remote: PostgresSql;
  readonly volatile?: boolean;
  /** If true, only the values that a translation cannot handle get here. */
  readonly rare?: boolean;
}

/** The results that come back as numbers rather than text, with the cast that widens each to such a number. */
const numericResults: Readonly<Record<string, readonly [BridgeResult, cast: string]>> = {
  bool: ['int8', 'bool::int4::int8'],
  int2: ['int8', 'int8'],
  int4: ['int8', 'int8'],
  int8: ['int8', 'int8'],
  float4: ['float8', 'float8'],
  float8: ['float8', 'float8'],
};

/** The types that Postgres passes by value. They cross in their binary format, and all others as text. */
const binaryArguments = new Set('bool int2 int4 int8 float4 float8 date time timestamp timestamptz'.split(' '));

/** A result of more bytes than this is not written into the SQL as a constant. */
const maxConstantBytes = 65_536;

/** Returns the value of an expression that Postgres evaluates. Nested bridged calls become one. */
export function bridge(context: Context, call: Bridged): Value {
  const type = call.type.base;
  const asCanonicalText = (value: string): string =>
    isString(type) || isCanonical(context, type) ? value : canonicalText(value);
  const textCall = remoteCall(context, call, 'text', asCanonicalText);
  const text = callSql(context, textCall);
  const isEvaluatedOnce = textCall.fields.length === 0 && !call.volatile && !call.rare && !isAnonymous(type);
  const known = isEvaluatedOnce ? evaluateOnce(context, call) : undefined;
  if (known !== undefined) return constant(context, type, known);

  // A call that should have been evaluated once stays apart, or the call around it would repeat it in every row.
  const remote = text.volatile || isEvaluatedOnce ? undefined : call.remote;
  const [result, cast] = numericResults[type.name] ?? [];
  if (result) {
    const number = callSql(
      context,
      remoteCall(context, call, result, (value) => `(${value})::${cast}`),
    );
    return { type, form: native, sql: sql`CAST(${number} AS ${duckType({ type, form: native })})`, remote };
  }
  if (!type.element || !context.assumes('flat')) return { ...decode(context, type, text, call.modifier), remote };

  // The elements come back as a JSON array of their texts. An empty string stands for an array that is not flat.
  const items = bridgeText(
    context,
    call,
    (array) => `(SELECT CASE WHEN array_ndims(a) > 1 OR array_lower(a, 1) <> 1 THEN '' WHEN a IS NOT NULL THEN
      to_json(ARRAY(SELECT ${textOf(context, 'e', type)} FROM (SELECT unnest(a) AS e) u))::text END FROM (SELECT ${array} AS a OFFSET 0) s)`,
  );
  const texts = using(
    context,
    typed(context, 'text', items),
    (json) =>
      sql`CASE WHEN ${json} = '' THEN ${refute('flat', sql`VARCHAR[]`)} ELSE from_json(${json}, '["VARCHAR"]') END`,
  );
  const list = decodeList(context, type, type.element.base, texts, call.modifier);
  return remote ? { ...list, remote, text: () => text } : list;
}

/** Returns the text that Postgres prints for `select(expression)`, under the session's settings. */
export function bridgeText(context: Context, call: Bridged, select = (value: string): string => value): Sql {
  return callSql(context, remoteCall(context, call, 'text', select));
}

function remoteCall(
  context: Context,
  call: Bridged,
  result: BridgeResult,
  select: (value: string) => string,
): RemoteCall {
  const { pass, fields, merged } = new BridgeArguments(context, 'r');
  const expression = select(call.remote(pass));
  const uses = [{ name: call.name, rare: call.rare ?? false }, ...merged];
  return { expression, fields, result, isVolatile: call.volatile ?? false, uses };
}

/**
 * Asks for the result of a call that mentions no column, so that the rest of the query is compiled with a constant.
 * Returns undefined until the answer is known, and if the call fails: it then raises its error if a row reaches it.
 */
function evaluateOnce(context: Context, call: Bridged): string | null | undefined {
  const text = bridgeText(context, call, canonicalText);
  const [marked] =
    context.environment.answer(sql`SELECT CASE WHEN v IS NULL THEN 'null' WHEN strlen(v) > ${maxConstantBytes}
      THEN 'large' ELSE '=' || v END FROM (SELECT ${text} AS v)`) ?? [];
  if (marked === 'null') return null;
  return marked?.startsWith('=') ? marked.slice(1) : undefined;
}

/** Collects the values that each row sends to Postgres, which finds them in a subquery called `alias`. */
export class BridgeArguments {
  readonly fields: BridgeField[] = [];
  /** The bridged calls that became part of this one. */
  readonly merged: BridgeUse[] = [];

  constructor(
    private readonly context: Context,
    private readonly alias: string,
  ) {}

  /** Returns Postgres SQL for a value. */
  readonly pass = (value: Value): string => {
    const { context } = this;
    const { type, constant } = value;
    if (constant === null) return `NULL::${type.reference}`;
    if (constant !== undefined) return fromText(context, quoteText(readableConstant(type, constant)), type);
    if (value.remote) {
      this.merged.push(...value.sql.bridged);
      return `(${value.remote(this.pass)})`;
    }
    if (value.form.kind === 'row' && !type.attributes) return anonymousRow(context, value, this.pass);
    if (isAnonymous(type)) throw new Unsupported('this use of an anonymous record');

    const isBinary = value.form.kind === 'native' && !value.text && binaryArguments.has(type.name);
    const binary = isBinary ? nativeColumn(value) : undefined;
    if (binary) return this.add({ ...binary, arrivesAs: type.name });
    // After a join, strings lie all over DuckDB's memory. Concatenation copies them to one place, which is read at once.
    const text = sql`(CAST(${readable(type, encode(context, value))} AS VARCHAR) || '')`;
    return fromText(context, this.add({ sql: text, encoding: { kind: 'bytes' }, arrivesAs: 'text' }), type);
  };

  /** A value that is passed twice is sent once. */
  private add(field: BridgeField): string {
    const isSame = ({ sql: other }: BridgeField): boolean => other.text === field.sql.text && !other.volatile;
    if (!this.fields.some(isSame)) this.fields.push(field);
    return `${this.alias}.a${field.sql.volatile ? this.fields.length - 1 : this.fields.findIndex(isSame)}`;
  }
}

/** Whether a type is `record` or an array of it. Postgres cannot read those from text. */
function isAnonymous(type: Type): boolean {
  const inner = type.element ?? type;
  return inner.name === 'record' && !inner.attributes;
}

/** Returns Postgres SQL that reads a value back from its canonical text. */
function fromText(context: Context, text: string, type: Type): string {
  const needsOwnSettings = type.guardsInput || hasLocalMoney(context, type) || !isDefault(context, 'array_nulls');
  return needsOwnSettings ? `tarndb.from_stored_text(${text}, NULL::${type.reference})` : `${text}::${type.reference}`;
}

/** Passes a value to Postgres together with the collation that it is to be used under. */
export function collated(context: Context, value: Value, collation: number): PostgresSql {
  if (collation === defaultCollation || !isCollatable(value.type)) return (pass) => pass(value);
  if (collation !== undecidedCollation) {
    return (pass) => `(${pass(value)} COLLATE ${context.catalog.collation(collation).reference})`;
  }
  // Two nulls with conflicting collations leave the collation undecided in Postgres too.
  const conflict = ['C', 'POSIX'].map((name) => `(SELECT NULL::${value.type.reference} COLLATE pg_catalog."${name}")`);
  return (pass) => (value.constant === undefined ? `coalesce(${pass(value)}, ${conflict})` : pass(value));
}

/** Has Postgres select a field of a composite that DuckDB holds only as text. */
export function selectField(context: Context, row: Value, { name, type, modifier }: Attribute): Value {
  return bridge(context, {
    name: 'field selection',
    type,
    modifier,
    remote: (pass) => `(${pass(row)}).${quoteName(name)}`,
  });
}

/** Postgres cannot read an anonymous record from text, so it is put together there. */
function anonymousRow(context: Context, row: Value, pass: (value: Value) => string): string {
  const fields = fieldsOf(row).map((field) => `${pass(field)} AS ${quoteName(field.name)}`);
  const present = pass(typed(context, 'bool', sql`(${row} IS NOT NULL)`));
  return `(SELECT f.*::record FROM (SELECT ${fields.join(', ')}) f WHERE ${present})`;
}

/** Returns Postgres SQL for the canonical text of a column or a variable. */
export function textOf(context: Context, name: string, type?: Type): string {
  return isCanonical(context, type) ? `CASE WHEN num_nulls(${name}) = 0 THEN concat(${name}) END` : canonicalText(name);
}

function canonicalText(value: string): string {
  return `tarndb.canonical_text(${value})`;
}

/** Whether the session prints a type canonically. Its time zone does not count, since the text names its offset. */
function isCanonical(context: Context, type: Type | undefined): boolean {
  const others = resultSettings.filter((name) => name !== 'timezone' && name !== 'lc_monetary');
  return others.every((name) => isDefault(context, name)) && !hasLocalMoney(context, type);
}

/**
 * Whether a value may hold money that the session reads and prints otherwise than it is stored. An unknown type may.
 */
function hasLocalMoney(context: Context, type: Type | undefined): boolean {
  if (isDefault(context, 'lc_monetary')) return false;
  if (!type) return true;
  const { name, element, subtype, attributes } = type.base;
  if (name === 'money' || (name === 'record' && !attributes)) return true;
  const parts = [element, subtype, ...(attributes ?? []).map((attribute) => attribute.type)];
  return parts.some((part) => part !== undefined && hasLocalMoney(context, part));
}

/** Whether a setting prints values as its canonical value does. */
export function isDefault(context: Context, name: (typeof resultSettings)[number]): boolean {
  const value = context.environment.settings[name];
  if (name === 'datestyle') return value.startsWith('ISO');
  if (name === 'extra_float_digits') return Number(value) > 0;
  if (name === 'lc_monetary') return printsMoneyAsC(value);
  return value === canonicalSettings[name];
}
