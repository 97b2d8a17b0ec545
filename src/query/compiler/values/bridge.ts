import { printsMoneyAsC } from '../../../replica/locale.ts';
import { quoteName, quoteText } from '../../../types/quoting.ts';
import { canonicalSettings } from '../../../types/stored.ts';
import { type Attribute, defaultCollation, type Type, undecidedCollation } from '../../catalog/catalog.ts';
import { type Context, refute, resultSettings } from '../context.ts';
import { type BridgeUse, literal, Sql, sql } from '../sql.ts';
import { Unsupported } from '../unsupported.ts';
import { fieldsOf } from './composites.ts';
import { decode, decodeList } from './decode.ts';
import { encode, readable, readableConstant } from './encode.ts';
import { isCollatable } from './form.ts';
import { using } from './sharing.ts';
import { type PostgresSql, typed, type Value } from './value.ts';

/**
 * The DuckDB functions that hand a vector to Postgres. They take the connection's number, a statement, and a JSON array
 * of texts for each row. The statement gets those arrays as one JSON array, and returns a row for each.
 */
export const bridgeFunctions = { stable: 'tarndb_bridge', volatile: 'tarndb_volatile_bridge' } as const;
export const connectionVariable = 'tarndb_connection';

export interface Bridged {
  /** For EXPLAIN. */
  readonly name: string;
  readonly type: Type;
  /** The result's type modifier, where one is declared. */
  readonly modifier?: number;
  readonly remote: PostgresSql;
  readonly volatile?: boolean;
  /** Only values that a fast path leaves get here. */
  readonly rare?: boolean;
}

/** A value that Postgres works out. */
export function bridge(context: Context, call: Bridged): Value {
  const type = call.type.base;
  const text = bridgeText(context, call, (value) => (isCanonical(context, type) ? value : canonicalText(value)));
  const remote = text.volatile ? undefined : call.remote;
  if (!type.element || !context.assumes('flat')) return { ...decode(context, type, text, call.modifier), remote };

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

/** The text that Postgres prints for `select(expression)`, in the session's settings. */
export function bridgeText(context: Context, call: Bridged, select = (value: string): string => value): Sql {
  const bridgeArguments = new BridgeArguments(context, 'r');
  const statement = `SELECT ${select(call.remote(bridgeArguments.pass))} FROM jsonb_array_elements($1::jsonb) r`;
  const uses = [{ name: call.name, rare: call.rare ?? false }, ...bridgeArguments.merged];
  // DuckDB may run a stable function on a column's whole dictionary, with the values of rows that a condition rejects.
  const isStable = !call.volatile && context.assumes('reorderable');
  const name = new Sql(isStable ? bridgeFunctions.stable : bridgeFunctions.volatile, call.volatile, uses);
  const connection = sql`getvariable(${literal(connectionVariable)})`;
  const text = sql`${name}(${connection}, ${literal(statement)}, CAST(${bridgeArguments.json()} AS VARCHAR))`;
  // DuckDB keeps conditions in their order only if it sees that one may raise an error.
  return context.assumes('reorderable') ? text : sql`coalesce(${text}, error(CASE WHEN random() < 0 THEN '' END))`;
}

/** The values that one row sends to Postgres, which finds them in a JSON array called `name`. */
export class BridgeArguments {
  /** The bridged calls that became part of this one. */
  readonly merged: BridgeUse[] = [];
  private readonly inputs: Sql[] = [];

  constructor(
    private readonly context: Context,
    private readonly name: string,
  ) {}

  /** Postgres SQL for a value. */
  readonly pass = (value: Value): string => {
    const { type, constant } = value;
    if (constant === null) return `NULL::${type.reference}`;
    if (constant !== undefined) return fromText(this.context, quoteText(readableConstant(type, constant)), type);
    if (value.remote) {
      this.merged.push(...value.sql.bridged);
      return `(${value.remote(this.pass)})`;
    }
    if (value.form.kind === 'row' && !type.attributes) return anonymousRow(this.context, value, this.pass);
    const inner = type.element ?? type;
    if (inner.name === 'record' && !inner.attributes) throw new Unsupported('this use of an anonymous record');
    const index = this.inputs.push(readable(type, encode(this.context, value))) - 1;
    return fromText(this.context, `(${this.name} ->> ${index})`, type);
  };

  json(): Sql {
    return sql`json_array(${this.inputs})`;
  }
}

/** Postgres SQL that reads a value back from its text. */
function fromText(context: Context, text: string, type: Type): string {
  const needsOwnSettings = type.guardsInput || hasLocalMoney(context, type);
  return needsOwnSettings ? `tarndb.from_stored_text(${text}, NULL::${type.reference})` : `${text}::${type.reference}`;
}

/** A value on its way to Postgres, with the collation that it is to be used under. */
export function collated(context: Context, value: Value, collation: number): PostgresSql {
  if (collation === defaultCollation || !isCollatable(value.type)) return (pass) => pass(value);
  if (collation !== undecidedCollation) {
    return (pass) => `(${pass(value)} COLLATE ${context.catalog.collation(collation).reference})`;
  }
  // Two nulls with conflicting collations leave the collation undecided in Postgres too.
  const conflict = ['C', 'POSIX'].map((name) => `(SELECT NULL::${value.type.reference} COLLATE pg_catalog."${name}")`);
  return (pass) => (value.constant === undefined ? `coalesce(${pass(value)}, ${conflict})` : pass(value));
}

/** A field of a composite that is carried as text. */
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

/** Postgres SQL for the canonical text of a column or a variable. */
export function textOf(context: Context, name: string, type?: Type): string {
  return isCanonical(context, type) ? `CASE WHEN num_nulls(${name}) = 0 THEN concat(${name}) END` : canonicalText(name);
}

function canonicalText(value: string): string {
  return `tarndb.canonical_text(${value})`;
}

/** The time zone does not count: text in any zone is read back as the same moment. */
function isCanonical(context: Context, type: Type | undefined): boolean {
  const others = resultSettings.filter((name) => name !== 'timezone' && name !== 'lc_monetary');
  return others.every((name) => isDefault(context, name)) && !hasLocalMoney(context, type);
}

/** Whether a value may hold money that the session reads and prints otherwise than it is stored. An unknown type may. */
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
