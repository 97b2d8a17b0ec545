import { all, any, join, type Sql, sql } from '../sql.ts';
import { type Expr, type ExprOf, type Query, RteKind } from '../tree/nodes.ts';
import { contains, hasSubquery, isCorrelated } from '../tree/search.ts';
import { at, Unsupported } from '../unsupported.ts';
import { share } from '../values/sharing.ts';
import { choice } from '../values/unify.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { Layer } from './layer.ts';
import { type Compile, type Scope, withFingerprints } from './scope.ts';

/**
 * CASE, COALESCE, AND and OR. Postgres evaluates their operands in order and stops once it knows the result. DuckDB
 * runs every subquery for every row, as a join, and keeps to the order of other operands only in CASE. That is faster,
 * and differs only if an operand that Postgres skips raises an error, so it is done under the assumption `eager`.
 */

/** Whether these operands must be evaluated lazily: they could raise an error, and a run has refuted `eager`. */
function mustBeLazy(operands: readonly Expr[], { context }: Scope): boolean {
  return operands.some(({ kind }) => kind !== 'VAR' && kind !== 'CONST') && !context.assumes('eager');
}

/**
 * Compiles an expression so that it is evaluated only in the rows where `isReached` holds, and is null in the others. A
 * subquery then takes its outer columns from a row that exists only there:
 * `(SELECT (subquery over c2) FROM (SELECT c1 AS c2 WHERE isReached))`.
 */
export function compileWhere(isReached: Sql, node: Expr, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  // A volatile condition cannot be repeated as a guard, since it would have another value the second time.
  if (isReached.volatile) return compile(node, scope);
  if (!hasSubquery(node)) {
    return choice(context, [compile(node, scope)], (value) => sql`CASE WHEN ${isReached} THEN ${value} END`);
  }
  const layer = new Layer(context);
  const through = (outer: Scope): Scope => ({
    ...layer.exportScope(withFingerprints(outer)),
    parent: outer.parent && through(outer.parent),
  });
  const value = compile(node, { ...through(scope), reached: layer.add(sql`true`) });
  const guarded = (result: Sql): Sql =>
    sql`(SELECT ${result} FROM (SELECT ${layer.list()} WHERE ${isReached}) ${layer.alias})`;
  const { text } = value;
  return { ...withSql(value, guarded(value.sql)), text: text && (() => guarded(text())) };
}

export function caseExpression(node: ExprOf<'CASEEXPR'>, scope: Scope, compile: Compile): Value {
  const resultNodes = [...node.args.map((branch) => branch.result), node.defresult];
  const later = [...node.args.slice(1).map((branch) => branch.expr), ...resultNodes];
  const subject = node.arg ? compile(node.arg, scope) : scope.subject;
  const isVolatile = node.arg !== null && subject?.sql.volatile;
  if (isVolatile && [at(node.args, 0).expr, ...later].some(hasSubquery)) {
    throw new Unsupported('a CASE over a volatile value with a subquery in a branch');
  }
  if (!isVolatile && mustBeLazy(later.filter(hasSubquery), scope))
    return caseInOrder(node, { ...scope, subject }, compile);

  const results = resultNodes.map((operand) => compile(operand, scope));
  const build = ([shared]: readonly (Value | undefined)[]): Value => {
    const tests = node.args.map((branch) => compile(branch.expr, { ...scope, subject: shared }));
    return choice(scope.context, results, (options) => {
      const branches = tests.map((test, index) => sql`WHEN ${test} THEN ${at(options, index)}`);
      return sql`CASE ${join(branches, ' ')} ELSE ${at(options, tests.length)} END`;
    });
  };
  // Sharing puts the branches in a lambda, where a subquery may not stand, so only a volatile subject is shared.
  return subject && isVolatile ? share(scope.context, [subject], build) : build([subject]);
}

/** Compiles a CASE lazily, as its first branch with all the other branches nested in the ELSE. */
function caseInOrder(node: ExprOf<'CASEEXPR'>, scope: Scope, compile: Compile): Value {
  const first = at(node.args, 0);
  const test = compile(first.expr, scope).sql;
  const rest = node.args.length > 1 ? { ...node, arg: null, args: node.args.slice(1) } : node.defresult;
  const results = [
    compileWhere(test, first.result, scope, compile),
    compileWhere(sql`(${test} IS NOT TRUE)`, rest, scope, compile),
  ];
  return choice(
    scope.context,
    results,
    (options) => sql`CASE WHEN ${test} THEN ${at(options, 0)} ELSE ${at(options, 1)} END`,
  );
}

export function coalesce(node: ExprOf<'COALESCEEXPR'>, scope: Scope, compile: Compile): Value {
  // In `coalesce(level, (SELECT …))`, running the subquery only for the rows where `level` is null is far quicker.
  const fillsGaps = at(node.args, 0).kind === 'VAR' && node.args.some((operand) => contains(operand, isSearch));
  const isUndecided = (first: Sql): Sql => sql`(${first} IS NULL)`;
  const operands = fillsGaps
    ? firstThenRest(node, scope, compile, isUndecided)
    : inOrder(node, scope, compile, isUndecided);
  return choice(scope.context, operands, (args) => sql`coalesce(${args})`);
}

/** Whether an expression is a correlated subquery that reads many rows to return one. */
function isSearch(node: Expr): boolean {
  const readsMany = ({ hasAggs, limitCount, rtable }: Query): boolean =>
    hasAggs ||
    limitCount !== null ||
    rtable.some((entry) => entry.rtekind === RteKind.subquery && readsMany(entry.subquery));
  return node.kind === 'SUBLINK' && readsMany(node.subselect) && isCorrelated(node.subselect);
}

export function booleanExpression(node: ExprOf<'BOOLEXPR'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  if (node.boolop === 'not') return typed(context, 'bool', sql`(NOT ${compile(at(node.args, 0), scope)})`);
  const combine = node.boolop === 'and' ? all : any;
  const isUndecided = (known: Sql): Sql =>
    node.boolop === 'and' ? sql`(${known} IS NOT FALSE)` : sql`(${known} IS NOT TRUE)`;
  if (!scope.conditions?.has(node)) return typed(context, 'bool', combine(inOrder(node, scope, compile, isUndecided)));

  // In a WHERE clause Postgres leaves the subqueries for last, and DuckDB needs the other terms as they are to plan joins.
  const subqueries = node.args.filter(hasSubquery);
  if (subqueries.length === node.args.length || !mustBeLazy(subqueries, scope)) {
    return typed(context, 'bool', combine(node.args.map((operand) => compile(operand, scope))));
  }
  const plain = combine(node.args.filter((term) => !hasSubquery(term)).map((term) => compile(term, scope)));
  return typed(
    context,
    'bool',
    combine([plain, ...subqueries.map((term) => compileWhere(isUndecided(plain), term, scope, compile))]),
  );
}

type Sequence = ExprOf<'COALESCEEXPR' | 'BOOLEXPR'>;

/** Compiles the operands one by one, unless the later ones must be evaluated lazily. */
function inOrder(node: Sequence, scope: Scope, compile: Compile, isUndecided: (first: Sql) => Sql): Value[] {
  if (mustBeLazy(node.args.slice(1), scope)) return firstThenRest(node, scope, compile, isUndecided);
  return node.args.map((operand) => compile(operand, scope));
}

/** Compiles two operands: the first, and all the others combined, which run only where the first leaves it undecided. */
function firstThenRest(node: Sequence, scope: Scope, compile: Compile, isUndecided: (first: Sql) => Sql): Value[] {
  const first = compile(at(node.args, 0), scope);
  const rest = node.args.length > 2 ? { ...node, args: node.args.slice(1) } : at(node.args, 1);
  return [first, compileWhere(isUndecided(first.sql), rest, scope, compile)];
}
