/**
 * Merges views, subqueries and CTEs into the query that reads them, as Postgres's planner would. Otherwise one column
 * that DuckDB cannot compute would keep the filters, the joins and the LIMIT around a view from reaching DuckDB.
 */

import type { Catalog } from '../../catalog/catalog.ts';
import { type Expr, type FromItem, JoinType, type Query, RteKind } from '../../compiler/tree/nodes.ts';
import { isVolatile } from '../../compiler/tree/routines.ts';
import { termsOf } from '../../compiler/tree/search.ts';
import { mapChildren, type TreeNode } from '../../compiler/tree/transform.ts';
import { at } from '../../compiler/unsupported.ts';
import { conjunction, nulledBy, nullingIndexes, subqueryEntry } from './build.ts';
import { hasSubLink, isPlainSelect, readsSyncedTable } from './contents.ts';
import { permissionsOf, withEntry, withoutEntries, withPermissions } from './entries.ts';
import { collect, isEntry, isOwnColumn, isOwnCte, isQuery, rewrite, shiftLevels, usedAttributes } from './levels.ts';

/** The value of `ctematerialized` for `AS MATERIALIZED`. */
const materialized = 1;

export function flatten(original: Query, catalog: Catalog): Query {
  let query = inlineCtes(original, catalog);
  for (;;) {
    query = dropUnusedJoinColumns(query);
    const { items, terms } = innerJoined(query, query.jointree.fromlist);
    const quals = conjunction([...terms, ...termsOf(query.jointree.quals, 'and')]);
    query = { ...query, jointree: { ...query.jointree, fromlist: items, quals } };
    const merged = pullUpOne(query, catalog);
    if (!merged) return query;
    query = merged;
  }
}

/** Takes inner joins apart into their items and conditions. A join stays if the query reads one of its own columns. */
export function innerJoined(query: Query, fromlist: readonly FromItem[]): { items: FromItem[]; terms: Expr[] } {
  const parts = fromlist.map((item) => {
    if (item.kind !== 'JOINEXPR' || item.jointype !== JoinType.inner) return { items: [item], terms: [] };
    if (usedAttributes(query, joinIndex(item)).size > 0) return { items: [item], terms: [] };
    const { items, terms } = innerJoined(query, [item.larg, item.rarg]);
    return { items, terms: [...terms, ...termsOf(item.quals, 'and')] };
  });
  return { items: parts.flatMap(({ items }) => items), terms: parts.flatMap(({ terms }) => terms) };
}

/** Returns the range table index of a join. */
export function joinIndex(join: FromItem): number {
  return (join as { rtindex: number }).rtindex;
}

/** Turns each CTE that is read once into a subquery, unless Postgres would materialize it. */
function inlineCtes(original: Query, catalog: Catalog): Query {
  let query = original;
  for (const { ctename } of original.cteList) {
    const cte = query.cteList.find((each) => each.ctename === ctename);
    const references = collect([query], (node, depth) => isOwnCte(node, depth, ctename));
    if (!cte || references.length !== 1 || cte.cterecursive || cte.ctematerialized === materialized) continue;
    if (isVolatile(cte.ctequery, catalog)) continue;
    query = rewrite({ ...query, cteList: query.cteList.filter((each) => each !== cte) }, (node, depth) =>
      isEntry(node, RteKind.cte) && isOwnCte(node, depth, ctename)
        ? subqueryEntry(shiftLevels(cte.ctequery, depth), node.eref.colnames)
        : undefined,
    );
  }
  return query;
}

/** A join lists every column of both its sides, which would make them all seem to be in use. */
function dropUnusedJoinColumns(original: Query): Query {
  let query = original;
  // An outer join's list may refer to the joins below it, which come earlier in the range table.
  for (const [position, entry] of [...original.rtable.entries()].reverse()) {
    if (entry.rtekind !== RteKind.join) continue;
    const used = usedAttributes(query, position + 1);
    const columns = entry.joinaliasvars.map((each, index) => (used.has(0) || used.has(index + 1) ? each : null));
    query = withEntry(query, position + 1, { ...entry, joinaliasvars: columns as Expr[] });
  }
  return query;
}

function pullUpOne(query: Query, catalog: Catalog): Query | undefined {
  // In grouping sets, a constant column of the subquery would have to be able to become null.
  if (query.groupingSets.length > 0) return undefined;
  for (const item of query.jointree.fromlist) {
    const entry = item.kind === 'RANGETBLREF' ? at(query.rtable, item.rtindex - 1) : undefined;
    if (entry?.rtekind !== RteKind.subquery || entry.lateral || isSecurityBarrier(entry)) continue;
    const subquery = inlineCtes(entry.subquery, catalog);
    if (canPullUp(query, joinIndex(item), subquery, catalog)) return pullUp(query, item, subquery);
  }
  return undefined;
}

export function isSecurityBarrier(entry: TreeNode): boolean {
  return 'security_barrier' in entry && entry.security_barrier === true;
}

function canPullUp(query: Query, index: number, subquery: Query, catalog: Catalog): boolean {
  if (!isPlainSelect(subquery) || subquery.cteList.length > 0) return false;
  if (!readsSyncedTable(subquery, catalog) || isVolatile(subquery, catalog)) return false;
  // A subquery expression cannot move into a deeper query, whose `hasSubLinks` may be false.
  const isImmovable = (node: TreeNode, depth: number): boolean =>
    isOwnColumn(node, depth) &&
    node.varno === index &&
    (node.varattno <= 0 || (depth > 0 && hasSubLink(at(subquery.targetList, node.varattno - 1))));
  return collect([query], isImmovable).length === 0;
}

/** `SELECT a FROM (SELECT x + 1 AS a FROM t WHERE p) s WHERE q` becomes `SELECT x + 1 FROM t WHERE p AND q`. */
function pullUp(query: Query, item: FromItem, subquery: Query): Query {
  const index = joinIndex(item);
  const inner = shiftLevels(renumber(subquery, query.rtable.length, permissionsOf(query).length), -1);
  const outer = rewrite(withoutEntries(query, new Set([index])), (node, depth) =>
    isOwnColumn(node, depth) && node.varno === index
      ? shiftLevels(at(inner.targetList, node.varattno - 1).expr, depth)
      : undefined,
  );
  const position = query.jointree.fromlist.indexOf(item);
  const jointree = {
    ...outer.jointree,
    fromlist: outer.jointree.fromlist.toSpliced(position, 1, ...inner.jointree.fromlist),
    quals: conjunction([inner, outer].flatMap((each) => termsOf(each.jointree.quals, 'and'))),
  };
  const hasSubLinks = outer.hasSubLinks || inner.hasSubLinks;
  const merged = { ...outer, hasSubLinks, rtable: [...outer.rtable, ...inner.rtable], jointree };
  return withPermissions(merged, [...permissionsOf(outer), ...permissionsOf(inner)]);
}

/** Adjusts a query's indexes for a range table and a permission list that get this many entries in front. */
function renumber(query: Query, entries: number, permissions: number): Query {
  const visit = (original: TreeNode, depth: number): TreeNode => {
    if (isOwnColumn(original, depth)) {
      const nulling = nullingIndexes(original).map((index) => index + entries);
      return nulledBy({ ...original, varno: original.varno + entries }, nulling);
    }
    const node = mapChildren(original, (child) => visit(child, depth + Number(isQuery(child))));
    if (depth > 0) return node;
    if ('rtindex' in node) return { ...node, rtindex: Number(node.rtindex) + entries } as TreeNode;
    if (!('perminfoindex' in node) || node.perminfoindex === 0) return node;
    return { ...node, perminfoindex: Number(node.perminfoindex) + permissions } as TreeNode;
  };
  return visit(query, 0) as Query;
}
