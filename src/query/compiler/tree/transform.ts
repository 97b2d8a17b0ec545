/** Any node of a tree, including those that nodes.ts does not describe. */
export interface TreeNode {
  readonly kind: string;
}

/**
 * Returns `node` with `map` applied to each node directly below it, including those in lists. Nothing is changed in
 * place, and whatever `map` leaves alone keeps its identity.
 */
export function mapChildren<Parent extends TreeNode>(node: Parent, map: (child: TreeNode) => TreeNode): Parent {
  const mapField = (field: unknown): unknown => {
    if (typeof field !== 'object' || field === null) return field;
    if (!Array.isArray(field)) return 'kind' in field ? map(field as TreeNode) : field;
    const items = field.map(mapField);
    return items.every((item, index) => item === field[index]) ? field : items;
  };
  let result = node;
  for (const name in node) {
    const field = mapField(node[name]);
    if (field !== node[name]) result = { ...result, [name]: field };
  }
  return result;
}

/** Whether `node`, or any node below it, passes a test. The search enters subqueries. */
export function someNode(node: unknown, test: (node: TreeNode) => boolean): boolean {
  if (typeof node !== 'object' || node === null) return false;
  if (Array.isArray(node)) return node.some((item) => someNode(item, test));
  return 'kind' in node && (test(node as TreeNode) || Object.values(node).some((field) => someNode(field, test)));
}
