import { type Scope, withFingerprints } from '../expressions/scope.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { type FromItem, type JoinExpr, JoinType, type Query } from '../tree/nodes.ts';
import { hasOuterColumn, hasSubquery, termsOf } from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { mayMoveInto } from './conditions.ts';
import { entriesOf } from './lateral.ts';

const joinWords = ['JOIN', 'LEFT JOIN', 'FULL JOIN', 'RIGHT JOIN'];

/**
 * Returns a function that renders the join of two FROM items. `on` compiles the join's condition in a given scope.
 *
 * DuckDB cannot plan some joins whose condition holds a subquery or an outer column, or whose right side is LATERAL.
 * After such an error the query is compiled again, and the condition moves into the nullable side:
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
  // A volatile term must not move into a subquery, as volatile-conditions.ts explains. No condition passes an OFFSET.
  const side = (item: FromItem, rows: Sql): Sql => {
    const isAtRisk = termsOf(quals, 'and').some((term) => mayMoveInto(context, query, entriesOf(item), term));
    return isAtRisk ? sql`(SELECT * FROM ${rows} OFFSET 0) ${context.name('t')}` : rows;
  };
  const mayBeUnplannable = quals !== null && (hasSubquery(quals) || hasOuterColumn(quals) || hasLateral(query, node));
  if (!mayBeUnplannable || jointype === JoinType.full || context.assumes('joinable')) {
    const test = on(scope);
    const word = raw(at(joinWords, jointype));
    return (left, right) => sql`(${side(node.larg, left)} ${word} ${side(node.rarg, right)} ON ${test})`;
  }
  const [test, alias] = [on(withFingerprints(scope)), context.name('t')];
  const word = raw(jointype === JoinType.inner ? 'JOIN' : 'LEFT JOIN');
  return (left, right) => {
    const [kept, nullable] =
      jointype === JoinType.right ? [right, side(node.larg, left)] : [left, side(node.rarg, right)];
    return sql`(${kept} ${word} (SELECT * FROM ${nullable} WHERE ${test}) ${alias} ON true)`;
  };
}

/**
 * Renders a FROM item that is not the first. If it is a join whose sides refer to earlier items, DuckDB mixes up their
 * columns and returns wrong rows. Wrapping the join in a subquery avoids that.
 */
export function isolateLateralJoin(query: Query, node: FromItem, { context }: Scope, item: Sql): Sql {
  const isLateralJoin = node.kind === 'JOINEXPR' && hasLateral(query, node);
  return isLateralJoin ? sql`(SELECT * FROM ${item}) ${context.name('t')}` : item;
}

function hasLateral(query: Query, node: FromItem): boolean {
  if (node.kind === 'RANGETBLREF') return at(query.rtable, node.rtindex - 1).lateral;
  return hasLateral(query, node.larg) || hasLateral(query, node.rarg);
}
