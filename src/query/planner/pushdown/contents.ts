/** Questions about what a part of a tree reads and calls. */

import type { Catalog } from '../../catalog/catalog.ts';
import { type Query, type RelationEntry, RteKind } from '../../compiler/tree/nodes.ts';
import { routineOf } from '../../compiler/tree/routines.ts';
import { isGrouped } from '../../compiler/tree/search.ts';
import { someNode, type TreeNode } from '../../compiler/tree/transform.ts';
import { collect, isEntry, isQuery, refersOutside } from './levels.ts';

/** The functions of Postgres and its extensions that run a query which they are given, or read a table by its name. */
export const queryRunners = /^((query|table|schema|database)_to_xml|ts_stat$|ts_rewrite$|crosstab|connectby$)/;

/** Returns the FROM items that name a synced table, at any depth. */
export function syncedTables(node: TreeNode, catalog: Catalog): RelationEntry[] {
  return collect([node], (each) => isSyncedTable(each, catalog));
}

export function readsSyncedTable(node: TreeNode, catalog: Catalog): boolean {
  return someNode(node, (each) => isSyncedTable(each, catalog));
}

export function isSystemTable(node: TreeNode, catalog: Catalog): node is RelationEntry {
  return isEntry(node, RteKind.relation) && !catalog.relation(node.relid);
}

/** Whether a subquery reads system catalogs, and depends on no synced table and on no query around it. */
export function isCatalogQuery(query: Query, catalog: Catalog): boolean {
  if (readsSyncedTable(query, catalog) || refersOutside(query)) return false;
  return someNode(query, (node) => isSystemTable(node, catalog));
}

/** Whether it calls code that we cannot see into, and which may therefore read a table or any setting. */
export function callsOpaqueCode(node: TreeNode, catalog: Catalog): boolean {
  return someNode(node, (each) => {
    const routine = routineOf(each, catalog);
    return routine !== undefined && (routine.signature === undefined || queryRunners.test(routine.name));
  });
}

/** Whether a select list in it calls `generate_series`, whose values Postgres makes only as they are read. */
export function selectsSeries(node: TreeNode, catalog: Catalog): boolean {
  const isSeries = (each: TreeNode): boolean => routineOf(each, catalog)?.name === 'generate_series';
  return someNode(node, (each) => isQuery(each) && each.hasTargetSRFs && someNode(each.targetList, isSeries));
}

export function hasSubLink(node: TreeNode): boolean {
  return someNode(node, ({ kind }) => kind === 'SUBLINK');
}

/** Whether a query has DISTINCT, ORDER BY, LIMIT or OFFSET. */
export function hasFinalClauses({ distinctClause, sortClause, limitCount, limitOffset }: Query): boolean {
  return distinctClause.length + sortClause.length > 0 || limitCount !== null || limitOffset !== null;
}

/** Whether a query only joins and filters rows, and makes one result row of each. */
export function isPlainSelect(query: Query): boolean {
  const { setOperations, hasWindowFuncs, hasTargetSRFs } = query;
  return !setOperations && !hasWindowFuncs && !hasTargetSRFs && !isGrouped(query) && !hasFinalClauses(query);
}

function isSyncedTable(node: TreeNode, catalog: Catalog): boolean {
  return isEntry(node, RteKind.relation) && catalog.relation(node.relid) !== undefined;
}
