import { type Expr, type ExprOf, type Query, RteKind, SubLinkType } from './nodes.ts';
import type { Tree } from './reader.ts';

/** Whether an expression, or one inside it, passes a test. The search does not enter subqueries. */
export function contains(node: Expr, test: (node: Expr) => boolean): boolean {
  const visit = (part: unknown): boolean => {
    if (typeof part !== 'object' || part === null) return false;
    if (!('kind' in part)) return Object.values(part).some(visit);
    return part.kind !== 'QUERY' && (test(part as Expr) || Object.values(part).some(visit));
  };
  return visit(node);
}

/** Whether an expression calls a set-returning function or operator. */
export function returnsSet(node: Expr): boolean {
  return contains(
    node,
    (each) => (each.kind === 'FUNCEXPR' && each.funcretset) || (each.kind === 'OPEXPR' && each.opretset),
  );
}

/** The nodes of one kind in an expression. The search does not enter subqueries. */
export function nodesOfKind<Kind extends Expr['kind']>(root: Expr, kind: Kind): ExprOf<Kind>[] {
  const found: Expr[] = [];
  contains(root, (node) => {
    if (node.kind === kind) found.push(node);
    return false;
  });
  return found as ExprOf<Kind>[];
}

/** The operands of nested ANDs, or of nested ORs. */
export function termsOf(node: Expr | null, boolop: 'and' | 'or'): Expr[] {
  if (!node) return [];
  return node.kind === 'BOOLEXPR' && node.boolop === boolop ? node.args.flatMap((arg) => termsOf(arg, boolop)) : [node];
}

/** Whether two expressions are written alike. The tree holds no positions in the query's text. */
export function isSameExpression(left: Expr, right: Expr): boolean {
  return JSON.stringify(left) === JSON.stringify(right);
}

export function hasSubquery(node: Expr): boolean {
  return contains(node, ({ kind }) => kind === 'SUBLINK');
}

/** Whether a query has aggregates, GROUP BY or HAVING. */
export function isGrouped({ hasAggs, havingQual, groupClause, groupingSets }: Query): boolean {
  return hasAggs || havingQual !== null || groupClause.length + groupingSets.length > 0;
}

/** Whether a query refers to a column of one around it. */
export function isCorrelated(query: Query): boolean {
  return hasColumn(query, (levelsUp) => levelsUp >= 0);
}

/** Whether an expression refers to a column of the query that it stands in, and that passes `test`. */
export function hasOwnColumn(node: Expr, test = (_column: ExprOf<'VAR'>): boolean => true): boolean {
  return hasColumn(node, (levelsUp, column) => levelsUp === 0 && test(column));
}

/** Whether an expression refers to a column of a query around the one that it stands in. */
export function hasOuterColumn(node: Expr): boolean {
  return hasColumn(node, (levelsUp) => levelsUp > 0);
}

/** Searches subqueries too. `test` is given the number of levels from the query that `root` stands in up to the column's. */
function hasColumn(root: Expr | Query, test: (levelsUp: number, column: ExprOf<'VAR'>) => boolean): boolean {
  const visit = (part: unknown, depth: number): boolean => {
    if (typeof part !== 'object' || part === null) return false;
    if ('varlevelsup' in part) return test(Number(part.varlevelsup) - depth, part as ExprOf<'VAR'>);
    const inner = 'kind' in part && part.kind === 'QUERY' ? depth + 1 : depth;
    return Object.values(part).some((each) => visit(each, inner));
  };
  return visit(root, 0);
}

/** Whether a query holds a correlated subquery expression or LATERAL subquery, at any depth. */
export function holdsCorrelatedQuery(query: Query): boolean {
  const visit = (part: unknown): boolean => {
    if (typeof part !== 'object' || part === null) return false;
    const { subselect, subquery, lateral } = part as { subselect?: Query; subquery?: Query; lateral?: boolean };
    const inner = lateral ? subquery : subselect;
    return (inner !== undefined && isCorrelated(inner)) || Object.values(part).some(visit);
  };
  return visit(query);
}

/** Whether a query reads a CTE from inside a subquery expression or a LATERAL item, at any depth. */
export function readsCteInSubquery(query: Query): boolean {
  const visit = (part: unknown, isInside: boolean): boolean => {
    if (typeof part !== 'object' || part === null) return false;
    if ('ctelevelsup' in part) return isInside;
    const enters = 'subselect' in part || ('lateral' in part && part.lateral === true);
    return Object.values(part).some((each) => visit(each, isInside || enters));
  };
  return visit(query, false);
}

/** Whether a LIMIT or an EXISTS may stop reading a recursive query before its end. */
export function mayStopRecursion(tree: Tree): boolean {
  if (!tree.all('COMMONTABLEEXPR').some((cte) => cte.cterecursive)) return false;
  const tested = tree.all('SUBLINK').filter((link) => link.subLinkType === SubLinkType.exists);
  const limited = tree.all('QUERY').filter((query) => query.limitCount && query.sortClause.length === 0);
  return [...tested.map((link) => link.subselect), ...limited].some(streamsFromCte);
}

function streamsFromCte({ hasAggs, rtable }: Query): boolean {
  if (hasAggs) return false;
  return rtable.some(
    (entry) =>
      (entry.rtekind === RteKind.cte && !entry.self_reference) ||
      (entry.rtekind === RteKind.subquery && streamsFromCte(entry.subquery)),
  );
}
