import type { Expr, Query } from '../../../compiler/tree/nodes.ts';
import { mapChildren, type TreeNode } from '../../../compiler/tree/transform.ts';

/** The expressions that `eval_const_expressions` may change. It simplifies everything inside them, bar subqueries. */
const foldableKinds = new Set(
  `ARRAYCOERCEEXPR ARRAYEXPR BOOLEANTEST BOOLEXPR CASEEXPR COALESCEEXPR COERCETODOMAIN COERCEVIAIO COLLATEEXPR
   DISTINCTEXPR FIELDSELECT FUNCEXPR MINMAXEXPR NULLIFEXPR NULLTEST OPEXPR RELABELTYPE SCALARARRAYOPEXPR
   SUBSCRIPTINGREF`.split(/\s+/),
);

/**
 * Replaces each outermost expression of a query and its subqueries by what `simplify` makes of it. Where `simplify`
 * returns undefined, the expression stays and its operands are tried one by one: of `x / (2 - 1) + 1 / 0`, the left
 * operand still becomes `x / 1`, and the division by zero is left to fail if a row reaches it.
 */
export function foldConstants(query: Query, simplify: (expression: Expr) => Expr | undefined): Query {
  const fold = (node: TreeNode): TreeNode => {
    const simplified = foldableKinds.has(node.kind) ? simplify(node as Expr) : undefined;
    return simplified ? foldSubqueries(simplified) : mapChildren(node, fold);
  };
  const foldSubqueries = (node: TreeNode): TreeNode => mapChildren(node, node.kind === 'QUERY' ? fold : foldSubqueries);
  return mapChildren(query, fold);
}
