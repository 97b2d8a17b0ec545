import type { Catalog, Routine } from '../../catalog/catalog.ts';
import { someNode, type TreeNode } from './transform.ts';

/** The function, operator or aggregate that a node calls, if it calls one. */
export function routineOf(node: TreeNode, catalog: Catalog): Routine | undefined {
  if ('opno' in node) return catalog.operator(Number(node.opno));
  if ('funcid' in node) return catalog.routine(Number(node.funcid));
  if ('aggfnoid' in node) return catalog.routine(Number(node.aggfnoid));
  return 'winfnoid' in node ? catalog.routine(Number(node.winfnoid)) : undefined;
}

/** Whether a part of a tree calls a volatile function, at any depth. */
export function isVolatile(node: TreeNode, catalog: Catalog): boolean {
  return someNode(node, (each) => routineOf(each, catalog)?.volatile ?? false);
}

/** Whether it calls a function that changes what the rest of its statement computes, even if nothing reads the result. */
export function changesSession(node: TreeNode, catalog: Catalog): boolean {
  return someNode(node, (each) => /^pg_catalog\.(set_config|setseed)$/.test(routineOf(each, catalog)?.reference ?? ''));
}
