import { keepingApart, type Scope } from '../expressions/scope.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type FromItem, type JoinExpr, JoinType, type Query } from '../tree/nodes.ts';
import { hasOuterColumn, hasSubquery } from '../tree/search.ts';
import { at } from '../unsupported.ts';

const joinWords = ['JOIN', 'LEFT JOIN', 'FULL JOIN', 'RIGHT JOIN'];

/**
 * The join of two FROM items. `on` compiles its condition in a scope.
 *
 * DuckDB cannot plan some joins whose condition holds a subquery or an outer column, or whose right side is LATERAL.
 * Once it has said so, the condition moves into the side that may be left out:
 * `a LEFT JOIN b ON test` becomes `a LEFT JOIN LATERAL (SELECT * FROM b WHERE test) ON true`.
 */
export function joinOf(
  query: Query,
  node: JoinExpr,
  scope: Scope,
  on: (scope: Scope) => Sql,
): (left: Sql, right: Sql) => Sql {
  const { context } = scope;
  const { jointype, quals } = node;
  const isHard = quals !== null && (hasSubquery(quals) || hasOuterColumn(quals) || hasLateral(query, node));
  if (!isHard || jointype === JoinType.full || context.assumes('joinable')) {
    const test = on(scope);
    return (left, right) => sql`(${left} ${raw(at(joinWords, jointype))} ${right} ON ${test})`;
  }
  const [test, alias] = [on(keepingApart(scope)), context.name('t')];
  const word = raw(jointype === JoinType.inner ? 'JOIN' : 'LEFT JOIN');
  return (left, right) => {
    const [kept, searched] = jointype === JoinType.right ? [right, left] : [left, right];
    return sql`(${kept} ${word} (SELECT * FROM ${searched} WHERE ${test}) ${alias} ON true)`;
  };
}

/**
 * A FROM item that follows others. If it is a join whose sides refer to those, DuckDB mixes up their columns, and gives
 * wrong rows. It does not if the join is a subquery.
 */
export function following(query: Query, node: FromItem, { context }: Scope, item: Sql): Sql {
  const isLateralJoin = node.kind === 'JOINEXPR' && hasLateral(query, node);
  return isLateralJoin ? sql`(SELECT * FROM ${item}) ${context.name('t')}` : item;
}

function hasLateral(query: Query, node: FromItem): boolean {
  if (node.kind === 'RANGETBLREF') return at(query.rtable, node.rtindex - 1).lateral;
  return hasLateral(query, node.larg) || hasLateral(query, node.rarg);
}
