import { compile } from '../expressions/expression.ts';
import { isDescending, targetIndex } from '../expressions/ordering.ts';
import type { Scope } from '../expressions/scope.ts';
import { type Expr, type ExprOf, LimitOption, type Query, type SortGroupClause } from '../tree/nodes.ts';
import {
  hasOuterColumn,
  hasOwnColumn,
  hasSubquery,
  isCorrelated,
  isSameExpression,
  nodesOfKind,
  termsOf,
} from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { mirroredOperators } from './pruning.ts';

/** A term of WHERE that reads `inner operator outer`, where `outer` is the same for all of the subquery's rows. */
export interface Correlation {
  readonly term: ExprOf<'OPEXPR'>;
  readonly operator: string;
  readonly inner: Expr;
  readonly outer: Expr;
}

/** A correlated subquery that wants only the row nearest to a value of the outer query, on one side of that value. */
export interface AsOfPattern {
  /** The terms of WHERE that do not depend on the outer query. */
  readonly innerTerms: readonly Expr[];
  readonly equalities: readonly Correlation[];
  /** The inequality that the nearest row is measured from. */
  readonly bound: Correlation;
  /** The terms that no row passes unless the nearest does, such as a limit on its distance. */
  readonly finalTerms: readonly Expr[];
  /** The rest of ORDER BY, which chooses among rows that are equally near. */
  readonly tieBreakers: readonly SortGroupClause[];
}

/** The expression whose highest or lowest value a query is after. */
interface Extreme {
  readonly expr: Expr;
  readonly isHighest: boolean;
  readonly tieBreakers: readonly SortGroupClause[];
}

/**
 * Recognises `SELECT … WHERE key = outer.key AND time <= outer.time ORDER BY time DESC LIMIT 1`, the same with
 * `max(time)` in place of the sort, and their mirror images, which look for the next row.
 */
export function asOfPattern(query: Query, scope: Scope): AsOfPattern | undefined {
  const { jointree, groupClause, groupingSets, distinctClause, hasWindowFuncs, hasTargetSRFs, havingQual } = query;
  if (!scope.parent || scope.parent.reached || jointree.fromlist.length === 0) return undefined;
  if (hasWindowFuncs || hasTargetSRFs || havingQual) return undefined;
  if (groupClause.length + groupingSets.length + distinctClause.length > 0) return undefined;

  const terms = termsOf(jointree.quals, 'and');
  const correlated = terms.filter((term) => hasOuterColumn(term) && hasOwnColumn(term));
  const correlations = correlated.flatMap((term) => correlationOf(term, scope) ?? []);
  const equalities = correlations.filter(({ operator }) => operator === '=');
  const inequalities = correlations.filter(({ operator }) => operator !== '=');
  if (inequalities.length === 0 || correlations.length < correlated.length) return undefined;
  if (isCorrelated({ ...query, targetList: [], jointree: { ...jointree, quals: null } })) return undefined;

  const extreme = query.hasAggs ? aggregatedExtreme(query, scope) : sortedExtreme(query, equalities, scope);
  if (!extreme || !inequalities.every(({ inner }) => isSameExpression(inner, extreme.expr))) return undefined;
  const [bound, another] = inequalities.filter(({ operator }) => operator.startsWith(extreme.isHighest ? '<' : '>'));
  if (!bound || another) return undefined;
  const joined = new Set<Expr>([...equalities, bound].map(({ term }) => term));
  return {
    innerTerms: terms.filter((term) => !hasOuterColumn(term)),
    equalities,
    bound,
    finalTerms: terms.filter((term) => hasOuterColumn(term) && !joined.has(term)),
    tieBreakers: extreme.tieBreakers,
  };
}

function correlationOf(term: Expr, { context }: Scope): Correlation | undefined {
  if (term.kind !== 'OPEXPR' || term.args.length !== 2 || hasSubquery(term)) return undefined;
  const { name } = context.catalog.operator(term.opno);
  const [left, right] = [at(term.args, 0), at(term.args, 1)];
  const mirrored = mirroredOperators[name];
  if (!mirrored) return undefined;
  if (!hasOuterColumn(left) && !hasOwnColumn(right)) return { term, operator: name, inner: left, outer: right };
  if (!hasOuterColumn(right) && !hasOwnColumn(left)) return { term, operator: mirrored, inner: right, outer: left };
  return undefined;
}

function sortedExtreme(query: Query, equalities: readonly Correlation[], scope: Scope): Extreme | undefined {
  const { limitCount, limitOffset, limitOption, sortClause, targetList } = query;
  if (!limitCount || limitOffset || limitOption === LimitOption.withTies) return undefined;
  const exprOf = (item: SortGroupClause): Expr => at(targetList, targetIndex(targetList, item.tleSortGroupRef)).expr;
  // Sorting by a column that an equality has fixed changes nothing.
  const [first, ...tieBreakers] = sortClause.filter(
    (item) => !equalities.some(({ inner }) => isSameExpression(inner, exprOf(item))),
  );
  if (!first || tieBreakers.some((item) => hasOuterColumn(exprOf(item)))) return undefined;
  if (compile(limitCount, scope).constant !== '1') return undefined;
  return { expr: exprOf(first), isHighest: isDescending(scope.context, first), tieBreakers };
}

/** Matches a select list whose aggregates are all the same `max` or `min`. */
function aggregatedExtreme({ targetList }: Query, { context }: Scope): Extreme | undefined {
  const [first, ...others] = targetList.flatMap(({ expr }) => nodesOfKind(expr, 'AGGREF'));
  if (!first || first.aggfilter || first.agglevelsup > 0 || targetList.some(({ expr }) => hasSubquery(expr)))
    return undefined;
  const { name, signature } = context.catalog.routine(first.aggfnoid);
  if (!signature || !['min', 'max'].includes(name) || !others.every((other) => isSameExpression(other, first)))
    return undefined;
  return { expr: at(first.args, 0).expr, isHighest: name === 'max', tieBreakers: [] };
}
