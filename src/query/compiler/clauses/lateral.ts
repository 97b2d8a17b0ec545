import { type Expr, type FromItem, JoinType, type Query, RteKind } from '../tree/nodes.ts';
import { contains, hasOwnColumn, hasSubquery } from '../tree/search.ts';
import { at } from '../unsupported.ts';

/** The range table indexes of a FROM item and of all that is inside it. */
export function entriesOf(node: FromItem): number[] {
  return node.kind === 'RANGETBLREF'
    ? [node.rtindex]
    : [node.rtindex, ...entriesOf(node.larg), ...entriesOf(node.rarg)];
}

/**
 * Finds the terms of a WHERE clause that can be tested before a LATERAL function runs, and lists them by the function's
 * FROM item. DuckDB does not move a condition that might fail, but Postgres does, and queries count on it:
 * `FROM t, jsonb_array_elements(t.doc) WHERE jsonb_typeof(t.doc) = 'array'` must not expand the other documents.
 */
export function termsBeforeFunctions({ rtable, jointree }: Query, terms: readonly Expr[]): Map<FromItem, Expr[]> {
  const found = new Map<FromItem, Expr[]>();
  const unplaced = new Set(terms.filter((term) => hasOwnColumn(term) && !hasSubquery(term)));
  const place = (node: FromItem, before: readonly FromItem[]): void => {
    const entry = node.kind === 'RANGETBLREF' ? at(rtable, node.rtindex - 1) : undefined;
    if (entry?.rtekind !== RteKind.function || !entry.lateral) return;
    const known = before.flatMap(entriesOf);
    const isUnknown = (part: Expr): boolean =>
      part.kind === 'VAR' && part.varlevelsup === 0 && !known.includes(part.varno);
    const early = [...unplaced].filter((term) => !contains(term, isUnknown));
    for (const term of early) unplaced.delete(term);
    if (early.length > 0) found.set(node, early);
  };
  // A term cannot move into the side of an outer join that may be null.
  const visit = (node: FromItem): void => {
    if (node.kind === 'RANGETBLREF' || (node.jointype !== JoinType.inner && node.jointype !== JoinType.left)) return;
    visit(node.larg);
    place(node.rarg, [node.larg]);
  };
  for (const [index, node] of jointree.fromlist.entries()) {
    visit(node);
    place(node, jointree.fromlist.slice(0, index));
  }
  return found;
}
