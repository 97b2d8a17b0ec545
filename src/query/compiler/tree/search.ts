import type { Expr } from './nodes.ts';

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
