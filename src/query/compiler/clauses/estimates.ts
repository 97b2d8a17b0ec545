/** Rough sizes of what a query reads, from the summaries of its tables' files. They only choose between exact plans. */

import { total } from '../../../collections/total.ts';
import { family } from '../../catalog/catalog.ts';
import type { Context, StoredTable } from '../context.ts';
import { type Expr, type Query, type RangeTblEntry, RteKind } from '../tree/nodes.ts';
import { nodesOfKind } from '../tree/search.ts';
import { at } from '../unsupported.ts';

/** The stored types whose bounds are integers, so that the number of values between them is known. */
const countableKinds = ['int', 'long', 'decimal', 'date'];

/** The number of rows in the largest table that a query reads row by row. Filters are not taken into account. */
export function inputRowCount(context: Context, { rtable }: Query): number {
  const rowsOf = (entry: RangeTblEntry): number => {
    if (entry.rtekind !== RteKind.subquery) return total(tablesOf(context, entry), 'rows');
    const { hasAggs, groupClause, distinctClause, limitCount } = entry.subquery;
    const isReduced = hasAggs || limitCount !== null || groupClause.length + distinctClause.length > 0;
    return isReduced ? 0 : inputRowCount(context, entry.subquery);
  };
  return Math.max(0, ...rtable.map(rowsOf));
}

/** At most how many combinations of values the columns in an expression take. It is infinite if that is not known. */
export function distinctInputCount(context: Context, query: Query, node: Expr): number {
  const columns = new Map(nodesOfKind(node, 'VAR').map((column) => [`${column.varno} ${column.varattno}`, column]));
  const countsByEntry = new Map<number, number>();
  for (const { varno, varattno, varlevelsup } of columns.values()) {
    if (varlevelsup > 0 || varattno <= 0) return Number.POSITIVE_INFINITY;
    const entry = at(query.rtable, varno - 1);
    const combined = (countsByEntry.get(varno) ?? 1) * distinctValueCount(context, query, entry, varattno);
    const isTable = entry.rtekind === RteKind.relation;
    countsByEntry.set(varno, isTable ? Math.min(combined, total(tablesOf(context, entry), 'rows')) : combined);
  }
  return [...countsByEntry.values()].reduce((product, count) => product * count, 1);
}

function distinctValueCount(context: Context, query: Query, entry: RangeTblEntry, attribute: number): number {
  if (entry.rtekind === RteKind.join) return distinctInputCount(context, query, at(entry.joinaliasvars, attribute - 1));
  if (entry.rtekind === RteKind.subquery) {
    const { expr } = at(entry.subquery.targetList, attribute - 1);
    const isColumn = expr.kind === 'VAR' && !entry.subquery.setOperations;
    return isColumn ? distinctInputCount(context, entry.subquery, expr) : Number.POSITIVE_INFINITY;
  }
  const relation = entry.rtekind === RteKind.relation ? context.catalog.relation(entry.relid) : undefined;
  const name = relation?.rowType.attributes?.find(({ number }) => number === attribute)?.name;
  if (name === undefined) return Number.POSITIVE_INFINITY;

  let [counted, least, greatest] = [0, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (const table of tablesOf(context, entry).filter(({ rows }) => rows > 0)) {
    const { fieldId, stored } = table.column(name);
    for (const { rows, summaries } of table.files) {
      const { distinct = rows, min, max } = summaries[fieldId] ?? {};
      const isCountable = countableKinds.includes(stored.kind) && min !== undefined && max !== undefined;
      counted += distinct;
      least = Math.min(least, isCountable ? Number(min) : Number.NEGATIVE_INFINITY);
      greatest = Math.max(greatest, isCountable ? Number(max) : Number.POSITIVE_INFINITY);
    }
  }
  return counted === 0 ? 1 : Math.min(counted, greatest - least + 1);
}

function tablesOf({ catalog, environment }: Context, entry: RangeTblEntry): StoredTable[] {
  const relation = entry.rtekind === RteKind.relation ? catalog.relation(entry.relid) : undefined;
  if (!relation || entry.rtekind !== RteKind.relation) return [];
  return (entry.inh ? family(relation, catalog) : [relation]).map((member) => environment.table(member));
}
