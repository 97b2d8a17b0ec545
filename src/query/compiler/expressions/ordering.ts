import type { Context } from '../context.ts';
import { raw, type Sql, sql } from '../sql.ts';
import type { SortGroupClause, TargetEntry } from '../tree/nodes.ts';
import { required, Unsupported } from '../unsupported.ts';
import { sortKey } from '../values/keys.ts';
import type { Value } from '../values/value.ts';
import type { Ordering } from './scope.ts';

/** The index of the entry that a clause sorts or groups by. */
export function targetIndex(targets: readonly TargetEntry[], reference: number): number {
  const index = targets.findIndex((target) => target.ressortgroupref === reference);
  return required(index < 0 ? undefined : index);
}

export function isDescending(context: Context, clause: SortGroupClause): boolean {
  const { name } = context.catalog.operator(clause.sortop);
  if (name !== '<' && name !== '>') throw new Unsupported(`ORDER BY … USING ${name}`);
  return name === '>';
}

export function ordering(context: Context, clause: SortGroupClause, value: Value, collation: number): Ordering {
  const descending = isDescending(context, clause);
  return { key: sortKey(context, value, 'order', collation), descending, nullsFirst: clause.nulls_first };
}

export function orderItems(order: readonly Ordering[]): Sql[] {
  return order.map(
    (item) =>
      sql`${item.key} ${raw(item.descending ? 'DESC' : 'ASC')} NULLS ${raw(item.nullsFirst ? 'FIRST' : 'LAST')}`,
  );
}
