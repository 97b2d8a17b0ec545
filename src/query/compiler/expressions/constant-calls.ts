/**
 * Postgres folds calls on literals, but not calls on parameters or inside inlined functions. DuckDB folds those when it
 * runs the query, which is too late for a translation that needs a constant argument.
 */

import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { constant } from '../values/decode.ts';
import type { Value } from '../values/value.ts';

/** The translated calls that mention no column. */
const constantCalls = new WeakSet<Sql>();

/** A longer text is not written into the SQL. */
const maxBytes = 4096;

/** Remembers a call's result as one that can be evaluated ahead, if all its arguments can. */
export function noteIfConstant(args: readonly Value[], result: Value): Value {
  const isConstant = args.every((arg) => arg.constant !== undefined || constantCalls.has(arg.sql));
  if (isConstant && !result.sql.volatile) constantCalls.add(result.sql);
  return result;
}

/** Evaluates a text or a jsonb ahead of the query if it mentions no column. Any other value is returned as it is. */
export function asConstant(context: Context, value: Value): Value {
  const isCandidate = value.constant === undefined && ['text', 'jsonb'].includes(value.type.name);
  if (!isCandidate || !constantCalls.has(value.sql)) return value;
  const question = sql`SELECT v FROM (SELECT ${value} AS v) WHERE strlen(v) <= ${maxBytes}`;
  const [text] = context.environment.answer(question) ?? [];
  return text === undefined ? value : constant(context, value.type, text);
}
