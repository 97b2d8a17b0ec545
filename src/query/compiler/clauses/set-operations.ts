import type { Context } from '../context.ts';
import { castImplicitly } from '../expressions/casts.ts';
import type { Scope, Select } from '../expressions/scope.ts';
import { all, join, raw, type Sql, sql } from '../sql.ts';
import { type Query, RteKind, type SetOperand, type SetOperationStmt } from '../tree/nodes.ts';
import { isCorrelated } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { duckType } from '../values/form.ts';
import { key, sortKey } from '../values/keys.ts';
import { unify } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import { selectFrom } from './sources.ts';

const operators = ['', 'UNION', 'INTERSECT', 'EXCEPT'];

/** Compiles a UNION, INTERSECT or EXCEPT, or one of its operands. `scope` is the scope of `query`. */
export function operandSelect(node: SetOperand, query: Query, scope: Scope): Select {
  const { context } = scope;
  if (node.kind === 'RANGETBLREF') {
    const entry = at(query.rtable, node.rtindex - 1);
    const operand = required(entry.rtekind === RteKind.subquery ? entry.subquery : undefined);
    // In an operand, Postgres's plan decides whether DISTINCT ON runs before or after the sets are expanded.
    if (operand.hasDistinctOn && operand.hasTargetSRFs) {
      throw new Unsupported('DISTINCT ON with a set-returning function in an operand of a set operation');
    }
    return scope.subquery(operand, scope);
  }
  const sides = [operandSelect(node.larg, query, scope), operandSelect(node.rarg, query, scope)];
  const [left, right] = sides.map((side) => operandColumns(context, node, side));
  const pairs = required(left).map((column, index) => unify(context, [column, at(required(right), index)]));
  const names = pairs.map(() => context.name('c'));
  const columns = pairs.map((pair, index) => withSql(at(pair, 0), at(names, index)));
  // An extra column keeps the select list from being empty. With `marksSides`, it is true only for the left operand.
  const isLeft = context.name('c');
  const rows = (operator: string, marksSides = false): Sql => {
    const selects = sides.map((side, index) => {
      const mark = raw(String(index === 0 || !marksSides));
      return sql`(${side.render(sql`${[...pairs.map((pair) => at(pair, index)), mark]}`)})`;
    });
    return sql`(${join(selects, ` ${operator} `)}) ${context.name('t')}(${[...names, isLeft]})`;
  };

  const operator = at(operators, node.op);
  if (operator === 'UNION' && node.all) return selectFrom(columns, () => rows('UNION ALL'));
  // The rows of INTERSECT and EXCEPT come from the left side, so its numbers get their own scale back.
  const results = columns.map((column, index) => {
    const own = at(required(left), index);
    const isRescaled = operator !== 'UNION' && own.form.kind === 'decimal' && column.form.kind === 'decimal';
    return isRescaled ? withSql(own, sql`CAST(${column} AS ${duckType(own)})`) : column;
  });
  // DuckDB implements INTERSECT ALL and EXCEPT ALL by sorting, so they need sort keys.
  const keyOf = node.all ? sortKey : key;
  const keys = columns.map((column, index) => keyOf(context, column, 'equality', at(node.colCollations, index)));
  // DuckDB's optimizer can fail on an INTERSECT or an EXCEPT that is correlated.
  const isSafe = operator === 'UNION' || !isCorrelated(query);
  if (isSafe && keys.every(({ text }, index) => text === at(names, index).text)) {
    return selectFrom(results, () => rows(node.all ? `${operator} ALL` : operator));
  }
  if (operator === 'UNION') {
    return selectFrom(
      columns,
      () => sql`(SELECT DISTINCT ON (${keys}) * FROM ${rows('UNION ALL')}) ${context.name('t')}`,
    );
  }
  // Among equal rows, the nth on the left has a match if there are at least n on the right.
  const number = sql`row_number() OVER (PARTITION BY ${keys}, ${isLeft})`;
  const matches = sql`count(*) FILTER (WHERE NOT ${isLeft}) OVER (PARTITION BY ${keys})`;
  const tests = [isLeft, sql`${number} ${raw(operator === 'INTERSECT' ? '<=' : '>')} ${matches}`];
  if (!node.all) tests.push(sql`${number} = 1`);
  return selectFrom(
    results,
    () => sql`(SELECT * FROM ${rows('UNION ALL', true)} QUALIFY ${all(tests)}) ${context.name('t')}`,
  );
}

/** The columns of one operand, cast to the types of the result. */
export function operandColumns(context: Context, { colTypes }: SetOperationStmt, side: Select): Value[] {
  return colTypes.map((id, index) => castImplicitly(context, side.column(index), context.catalog.type(id).base));
}
