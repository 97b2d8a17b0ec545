import type { Context } from '../context.ts';
import { holdsSubquery, type Sql, sql } from '../sql.ts';
import { at, required } from '../unsupported.ts';
import type { Shape } from './form.ts';
import { overList } from './lambdas.ts';
import { struct, typed, type Value, withSql } from './value.ts';

/** Whether it is a column of a subquery, which costs nothing to mention again. */
export function isColumn(value: Value): boolean {
  return /^c\d+$/.test(value.sql.text);
}

/** Expressions up to this long are cheaper to repeat than to name. */
const repeatableLength = 100;

/** Builds an expression that may mention its inputs many times, yet works out the long or volatile ones once. */
export function share<Result extends Value | undefined>(
  context: Context,
  inputs: readonly Value[],
  build: (inputs: readonly Value[]) => Result,
): Result {
  const direct = build(inputs);
  const isRepeated = ({ sql: input, constant }: Value): boolean =>
    constant === undefined &&
    (input.volatile || input.text.length > repeatableLength) &&
    direct?.sql.text.indexOf(input.text) !== direct?.sql.text.lastIndexOf(input.text);
  // The body of a lambda cannot hold a subquery.
  const mayBeCaptured = ({ sql: input }: Value): boolean =>
    holdsSubquery(input) && direct?.sql.text.includes('lambda ') === true;
  if (!direct || !(inputs.some(isRepeated) || inputs.some(mayBeCaptured))) return direct;

  let shape: Shape = direct;
  const shared = named(context, inputs, (variables) => {
    const body = required<Value>(build(variables));
    shape = body;
    return body.sql;
  });
  return (shared.volatile ? withSql(shape, shared) : { ...direct, ...withSql(shape, shared) }) as Result;
}

/**
 * Evaluates the inputs once and gives them names. SQL has no `let`, so a lambda is applied to a list of one element:
 * `let v = x + 1 in v * v` becomes `list_transform([x + 1], lambda v: v * v)[1]`. Several inputs travel as one struct.
 */
export function named(context: Context, inputs: readonly Value[], build: (variables: readonly Value[]) => Sql): Sql {
  const name = context.name('v');
  const unknown = inputs.filter((input) => input.constant === undefined);
  const isOne = unknown.length === 1;
  const field = (input: Value): Sql => (isOne ? name : sql`struct_extract(${name}, 'f${unknown.indexOf(input)}')`);
  const body = build(inputs.map((input) => (unknown.includes(input) ? withSql(input, field(input)) : input)));
  if (unknown.length === 0) return body;
  return sql`${overList(context, 'list_transform', sql`[${isOne ? unknown : struct(unknown)}]`, name, body)}[1]`;
}

/** Does what `named` does, for intermediate results that have no Postgres type. */
export function letIn<Name extends string>(
  context: Context,
  bindings: Readonly<Record<Name, Sql>>,
  build: (variables: Readonly<Record<Name, Sql>>) => Sql,
): Sql {
  const entries = Object.entries<Sql>(bindings);
  const inputs = entries.map(([, expression]) => typed(context, 'int8', expression));
  return named(context, inputs, (variables) =>
    build(Object.fromEntries(entries.map(([name], index) => [name, at(variables, index).sql])) as Record<Name, Sql>),
  );
}

/**
 * Keeps a branch that rows seldom take from slowing down the lambda that it stands in. DuckDB sets up a lambda's whole
 * body anew for each vector, compiling its regular expressions too, but sets up a lambda inside it only if a row gets there. Outside a lambda this does nothing.
 */
export function outOfLine(context: Context, inputs: readonly Value[], branch: Sql): Sql {
  const unknown = inputs.filter((input) => input.constant === undefined);
  const isInLambda =
    unknown.length > 0 && unknown.every((input) => /^(struct_extract\()?[ev]\d+\b/.test(input.sql.text));
  return isInLambda ? letIn(context, { unused: sql`true` }, () => branch) : branch;
}

/** Does what `share` does, for one input and a result that is plain SQL. */
export function using(context: Context, input: Value, build: (input: Value) => Sql): Sql {
  return share(context, [input], (inputs) => withSql(input, build(at(inputs, 0)))).sql;
}

/** Builds an expression that is null where its input is. */
export function unlessNull(context: Context, input: Value, build: (input: Value) => Sql): Sql {
  return using(context, input, (shared) => sql`CASE WHEN ${shared} IS NOT NULL THEN ${build(shared)} END`);
}
