import { quoteName } from '../../../types/quoting.ts';
import { defaultCollation, type Routine, type Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { scalarFunctions } from '../functions/index.ts';
import { Sql, sql } from '../sql.ts';
import { bridge, collated } from '../values/bridge.ts';
import { fits } from '../values/decode.ts';
import { isComputable, plainForm } from '../values/form.ts';
import { outOfLine, share } from '../values/sharing.ts';
import { convert } from '../values/unify.ts';
import { type PostgresSql, type Value, withSql } from '../values/value.ts';
import { asConstant, noteIfConstant } from './constant-calls.ts';
import type { Arguments, Call, Translations } from './translation.ts';

/** One use of a function or an operator. */
export interface Invocation {
  readonly routine: Routine;
  readonly args: readonly Value[];
  readonly type: Type;
  readonly collation: number;
  /** If true, the last argument is an array that was passed with VARIADIC. */
  readonly variadic?: boolean;
  readonly names?: readonly (string | undefined)[];
}

/** Translates a call if the table has an entry for it, and bridges it if not. */
export function invoke(context: Context, invocation: Invocation): Value {
  const translation = lookUp(scalarFunctions, invocation);
  const isUsable = translation?.takesText || (invocation.args.every(isComputable) && fits(context, invocation.type));
  const translated =
    translation &&
    isUsable &&
    share(context, invocation.args, (args) => {
      const result = translation(args as Arguments, describe(context, { ...invocation, args }));
      return result && asValue(invocation.type, result);
    });
  if (translated) return noteIfConstant(invocation.args, translated);
  // A pattern such as `'^' || $1` must be a constant for its function to be translated.
  const args = invocation.args.map((arg) => asConstant(context, arg));
  const isImproved = args.some((arg, index) => arg !== invocation.args[index]);
  return isImproved ? invoke(context, { ...invocation, args }) : bridged(context, invocation, false);
}

/** Finds a call's entry in a table of translations. */
export function lookUp<Entry>(table: Translations<Entry>, invocation: Invocation): Entry | undefined {
  const { routine, args, names, variadic } = invocation;
  if (!routine.signature || names?.some(Boolean)) return undefined;
  const declared = routine.signature.endsWith('()') ? [] : routine.signature.split(',');
  // A translation expects exactly the declared arguments: none left to its default, and no VARIADIC array.
  const isPlain = /[(,]any\)$/.test(routine.signature) ? !variadic : args.length === declared.length;
  return isPlain ? table[routine.signature] : undefined;
}

export function asValue(type: Type, result: Sql | Value): Value {
  return result instanceof Sql ? { type, form: plainForm(type), sql: sql`(${result})` } : { ...result, type };
}

/** Builds the `Call` that a translation receives. */
export function describe(context: Context, invocation: Invocation): Call {
  const { type, collation } = invocation;
  return {
    context,
    type,
    collationId: collation,
    collation: context.catalog.collation(collation),
    unless(unusual: Sql, result: Sql | Value): Value {
      const usual = asValue(type, result);
      const other = bridged(context, invocation, true);
      if (other.form.kind !== usual.form.kind) return bridged(context, invocation, false);
      const rare = outOfLine(context, invocation.args, convert(context, other, usual).sql);
      return withSql(usual, sql`CASE WHEN ${unusual} THEN ${rare} ELSE ${usual} END`);
    },
    apply: (signature, ...args) => apply(context, signature, args, collation || defaultCollation),
  };
}

/** Calls a built-in function or operator that is not polymorphic. */
export function apply(
  context: Context,
  signature: string,
  args: readonly Value[],
  collation = defaultCollation,
): Value {
  const routine = context.catalog.find(signature);
  return invoke(context, { routine, args, type: routine.result, collation });
}

function bridged(context: Context, invocation: Invocation, rare: boolean): Value {
  const { routine, type } = invocation;
  const name = routine.signature ?? routine.name;
  return bridge(context, { name, type, rare, volatile: routine.volatile, remote: remoteCall(context, invocation) });
}

/** Writes the call in Postgres's SQL, for the bridge. */
export function remoteCall(context: Context, invocation: Invocation): PostgresSql {
  const { routine, variadic, names } = invocation;
  return (pass) => {
    const args = invocation.args.map((arg) => collated(context, arg, invocation.collation)(pass));
    if (routine.isOperator) return [...args.slice(0, -1), routine.reference, args.at(-1)].join(' ');
    const list = args.map((arg, index) => {
      const name = names?.[index];
      return `${variadic && index === args.length - 1 ? 'VARIADIC ' : ''}${name ? `${quoteName(name)} => ` : ''}${arg}`;
    });
    return `${routine.reference}(${list.join(', ')})`;
  };
}
