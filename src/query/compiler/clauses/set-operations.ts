import type { Scope, Select } from '../expressions/scope.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type Query, RteKind, type SetOperand } from '../tree/nodes.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { isOwnKey, key } from '../values/keys.ts';
import { unify } from '../values/unify.ts';
import { like } from '../values/value.ts';
import { selectFrom } from './sources.ts';

const operators = ['', 'UNION', 'INTERSECT', 'EXCEPT'];

/** One side of a UNION, INTERSECT or EXCEPT, or the whole of it. `scope` is that of `query`. */
export function operandSelect(node: SetOperand, query: Query, scope: Scope): Select {
  const { context } = scope;
  if (node.kind === 'RANGETBLREF') {
    const entry = at(query.rtable, node.rtindex - 1);
    return scope.subquery(required(entry.rtekind === RteKind.subquery ? entry.subquery : undefined), scope);
  }
  const sides = [operandSelect(node.larg, query, scope), operandSelect(node.rarg, query, scope)];
  const pairs = node.colTypes.map((id, index) => {
    const type = context.dictionary.type(id).base;
    return unify(
      context,
      sides.map((side) => ({ ...side.column(index), type })),
    );
  });
  const names = pairs.map(() => context.name('c'));
  const columns = pairs.map((pair, index) => like(at(pair, 0), at(names, index)));
  const rows = (operator: string): Sql => {
    const [left, right] = sides.map((side, index) =>
      side.render(sql`${[...pairs.map((pair) => at(pair, index)), sql`true`]}`),
    );
    return sql`((${required(left)}) ${raw(operator)} (${required(right)})) ${context.name('t')}(${[...names, context.name('c')]})`;
  };

  const operator = at(operators, node.op);
  const collation = (index: number): number => at(node.colCollations, index);
  const isPlain =
    (operator === 'UNION' && node.all) ||
    columns.every((column, index) => isOwnKey(context, column, 'equality', collation(index)));
  if (isPlain) return selectFrom(columns, () => rows(node.all ? `${operator} ALL` : operator));
  if (operator !== 'UNION') throw new Unsupported(`${operator} over these types`);
  const keys = columns.map((column, index) => key(context, column, 'equality', collation(index)));
  return selectFrom(
    columns,
    () => sql`(SELECT DISTINCT ON (${keys}) * FROM ${rows('UNION ALL')}) ${context.name('t')}`,
  );
}
