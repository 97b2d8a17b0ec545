/** Rewrites a statement into one with the same result, whose parts ask for as few rows and columns as they can. */

import type { Catalog } from '../../catalog/catalog.ts';
import { type Expr, type ExprOf, type Query, RteKind, SubLinkType } from '../../compiler/tree/nodes.ts';
import { isVolatile } from '../../compiler/tree/routines.ts';
import { isGrouped, returnsSet, termsOf } from '../../compiler/tree/search.ts';
import { mapChildren, someNode, type TreeNode } from '../../compiler/tree/transform.ts';
import { at } from '../../compiler/unsupported.ts';
import { bigintOne, column, conjunction, nullingIndexes, selectOf, subqueryEntry, unusedValue } from './build.ts';
import { hasFinalClauses, hasSubLink, isCatalogQuery, isPlainSelect, isSystemTable } from './contents.ts';
import { permissionIndex, permissionsOf, withEntry, withPermissions } from './entries.ts';
import { flatten, isSecurityBarrier } from './flatten.ts';
import { isEntry, isOwnColumn, isQuery, ownColumns, rewrite, shiftLevels, usedAttributes } from './levels.ts';
import { valueTypeOf } from './types.ts';

/** With `wrapsCatalogs`, each system catalog becomes a subquery, whose rows can then be sent to DuckDB. */
export function narrow(original: Query, catalog: Catalog, wrapsCatalogs: boolean): Query {
  let query = flatten(filterBeforeGrouping(original, catalog), catalog);
  if (wrapsCatalogs) query = wrapSystemTables(query, catalog);
  query = dropUnusedColumns(moveFiltersDown(query, catalog), catalog);

  const visit = (node: TreeNode): TreeNode => {
    if (isEntry(node, RteKind.subquery) && isCatalogQuery(node.subquery, catalog)) return node;
    if (isQuery(node)) return narrow(node, catalog, wrapsCatalogs);
    return mapChildren(node.kind === 'SUBLINK' ? limitExists(node as ExprOf<'SUBLINK'>) : node, visit);
  };
  return mapChildren(query, visit);
}

/** `GROUP BY k HAVING k = 1` becomes `WHERE k = 1 GROUP BY k`, as in Postgres's planner. */
function filterBeforeGrouping(query: Query, catalog: Catalog): Query {
  const group = query.rtable.find((entry) => entry.rtekind === RteKind.group);
  if (!group || !query.havingQual || query.groupingSets.length > 0) return query;
  const index = query.rtable.indexOf(group) + 1;
  const [where, having] = [termsOf(query.jointree.quals, 'and'), [] as Expr[]];
  for (const term of termsOf(query.havingQual, 'and')) {
    const early = rewrite(term, (node, depth) =>
      isOwnColumn(node, depth) && node.varno === index ? at(group.groupexprs, node.varattno - 1) : undefined,
    );
    const mustWait =
      someNode(early, (node) => 'agglevelsup' in node) || hasSubLink(early) || isVolatile(early, catalog);
    if (mustWait) having.push(term);
    else where.push(early);
  }
  return { ...query, jointree: { ...query.jointree, quals: conjunction(where) }, havingQual: conjunction(having) };
}

/** `EXISTS (SELECT * FROM t)` becomes `EXISTS (SELECT FROM t LIMIT 1)`. */
function limitExists(link: ExprOf<'SUBLINK'>): Expr {
  if (link.subLinkType !== SubLinkType.exists || !isPlainSelect(link.subselect)) return link;
  return { ...link, subselect: { ...link.subselect, targetList: [], limitCount: bigintOne } };
}

/** `pg_class c` becomes `(SELECT oid, relname, NULL, … FROM pg_class) c`, with nulls for the columns that nothing reads. */
function wrapSystemTables(original: Query, catalog: Catalog): Query {
  let query = original;
  for (const [position, entry] of original.rtable.entries()) {
    if (!isSystemTable(entry, catalog) || entry.tablesample) continue;
    const used = ownColumns([query]).filter(({ varno }) => varno === position + 1);
    if (used.some(({ varattno }) => varattno <= 0)) continue;
    const columns = entry.eref.colnames.map((_name, index) => {
      const reference = used.find(({ varattno }) => varattno === index + 1);
      return reference ? column(1, index + 1, valueTypeOf(catalog, reference)) : unusedValue;
    });
    const table = { ...entry, perminfoindex: 1 };
    const subquery = withPermissions(selectOf(columns, table), [at(permissionsOf(query), permissionIndex(entry) - 1)]);
    query = withEntry(query, position + 1, subqueryEntry(subquery, entry.eref.colnames));
  }
  return query;
}

/** Moves each term of WHERE that tests the columns of only one subquery into that subquery, where that is safe. */
function moveFiltersDown(original: Query, catalog: Catalog): Query {
  let query = original;
  const kept: Expr[] = [];
  for (const term of termsOf(original.jointree.quals, 'and')) {
    const moved = moveFilterDown(query, term, catalog);
    if (moved) query = moved;
    else kept.push(term);
  }
  return { ...query, jointree: { ...query.jointree, quals: conjunction(kept) } };
}

function moveFilterDown(query: Query, term: Expr, catalog: Catalog): Query | undefined {
  const columns = ownColumns([term]);
  const index = columns[0]?.varno ?? 0;
  const entry = query.rtable[index - 1];
  if (entry?.rtekind !== RteKind.subquery || isSecurityBarrier(entry)) return undefined;
  if (columns.some((each) => each.varno !== index || each.varattno <= 0 || nullingIndexes(each).length > 0))
    return undefined;
  const { subquery } = entry;
  if (subquery.setOperations || subquery.hasWindowFuncs || subquery.hasTargetSRFs) return undefined;
  if (hasFinalClauses(subquery) || subquery.groupingSets.length > 0) return undefined;

  const moved = rewrite(shiftLevels(term, 1), (node, depth) =>
    isOwnColumn(node, depth + 1) ? at(subquery.targetList, node.varattno - 1).expr : undefined,
  );
  if (hasSubLink(moved) || isVolatile(moved, catalog)) return undefined;
  const added = (condition: Expr | null): Expr | null => conjunction([...termsOf(condition, 'and'), moved]);
  const filtered = isGrouped(subquery)
    ? { ...subquery, havingQual: added(subquery.havingQual) }
    : { ...subquery, jointree: { ...subquery.jointree, quals: added(subquery.jointree.quals) } };
  return withEntry(query, index, { ...entry, subquery: filtered });
}

/** Replaces by null the columns of subqueries in FROM that nothing reads, as Postgres's planner does. */
function dropUnusedColumns(query: Query, catalog: Catalog): Query {
  if (query.setOperations) return query;
  const rtable = query.rtable.map((entry, position) => {
    if (entry.rtekind !== RteKind.subquery || entry.subquery.setOperations) return entry;
    const used = usedAttributes(query, position + 1);
    const targetList = entry.subquery.targetList.map((each, index) => {
      const isNeeded = used.has(0) || used.has(index + 1) || each.ressortgroupref !== 0;
      return isNeeded || returnsSet(each.expr) || isVolatile(each, catalog) ? each : { ...each, expr: unusedValue };
    });
    return { ...entry, subquery: { ...entry.subquery, targetList } };
  });
  return { ...query, rtable };
}
