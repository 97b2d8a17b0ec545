/**
 * Walks that keep track of query nesting. A column, an aggregate or a CTE reference says how many levels up its query
 * is, so it belongs to the query where a walk began when its level equals the walk's depth.
 */

import { type Query, type RangeTblEntry, RteKind, type Var } from '../../compiler/tree/nodes.ts';
import { mapChildren, type TreeNode } from '../../compiler/tree/transform.ts';

const levelFields = ['varlevelsup', 'agglevelsup', 'ctelevelsup'];

/** Replaces the outermost nodes for which `visit` returns one. The depth counts the subqueries below `root`. */
export function rewrite<Root extends TreeNode>(
  root: Root,
  visit: (node: TreeNode, depth: number) => TreeNode | undefined,
  depth = 0,
): Root {
  const replacement = visit(root, depth) as Root | undefined;
  return replacement ?? mapChildren(root, (child) => rewrite(child, visit, depth + Number(isQuery(child))));
}

/** Returns the nodes that pass a test, at any depth. */
export function collect<Found extends TreeNode = TreeNode>(
  roots: readonly TreeNode[],
  test: (node: TreeNode, depth: number) => boolean,
): Found[] {
  const found: Found[] = [];
  const visit = (node: TreeNode, depth: number): undefined => {
    if (test(node, depth)) found.push(node as Found);
  };
  for (const root of roots) rewrite(root, visit);
  return found;
}

/** Applies `map` to each query directly below this one: in FROM, in WITH or in an expression. */
export function mapSubqueries(query: Query, map: (subquery: Query) => Query): Query {
  return rewrite(query, (node, depth) => (depth > 0 && isQuery(node) ? map(node) : undefined));
}

/** Returns how many levels up the query is that a node refers to, or -1 if the node is not such a reference. */
export function levelOf(node: TreeNode): number {
  const field = levelFields.find((name) => name in node);
  return field ? Number(node[field as keyof TreeNode]) : -1;
}

/**
 * Adjusts an expression or a subquery for a move into a query that is `by` levels deeper. What it refers to within
 * itself stays as it is.
 */
export function shiftLevels<Root extends TreeNode>(root: Root, by: number, depth = Number(isQuery(root))): Root {
  if (by === 0) return root;
  const shifted = mapChildren(root, (child) => shiftLevels(child, by, depth + Number(isQuery(child))));
  const field = levelFields.find((name) => name in root);
  return field && levelOf(root) >= depth ? { ...shifted, [field]: levelOf(root) + by } : shifted;
}

/** Whether a query refers to a column, an aggregate or a CTE of a query around it. */
export function refersOutside(query: Query): boolean {
  return collect([query], (node, depth) => levelOf(node) > depth).length > 0;
}

/** Returns the references to columns of the query that these nodes are, or are part of. */
export function ownColumns(roots: readonly TreeNode[]): Var[] {
  return collect<Var>(roots, isOwnColumn);
}

/** Returns the attribute numbers by which a query refers to one of its FROM items. Zero is the whole row. */
export function usedAttributes(query: Query, index: number): Set<number> {
  return new Set(ownColumns([query]).flatMap(({ varno, varattno }) => (varno === index ? [varattno] : [])));
}

export function isOwnColumn(node: TreeNode, depth: number): node is Var {
  return node.kind === 'VAR' && levelOf(node) === depth;
}

export function isOwnCte(node: TreeNode, depth: number, name: unknown): boolean {
  return isEntry(node, RteKind.cte) && node.ctelevelsup === depth && node.ctename === name;
}

export function isQuery(node: TreeNode): node is Query {
  return node.kind === 'QUERY';
}

export function isEntry<Kind extends RangeTblEntry['rtekind']>(
  node: TreeNode,
  kind: Kind,
): node is Extract<RangeTblEntry, { rtekind: Kind }> {
  return 'rtekind' in node && node.rtekind === kind;
}
