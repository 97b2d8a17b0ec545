import { createHash } from 'node:crypto';
import type { Attribute } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import type { Sql } from '../sql.ts';
import type { ComputedColumn } from '../table-reads.ts';
import { at } from '../unsupported.ts';
import type { Shape } from '../values/form.ts';
import type { Computation, ComputedColumns } from '../values/precomputed.ts';
import { withSql } from '../values/value.ts';
import { fieldName } from './parquet-reader.ts';
import type { ScannedTable } from './scanned-table.ts';

/**
 * Finds the computed columns of one column of a scan. `select` adds a column to the scan, given each member's
 * expression for it. A member whose table lacks a computed column works it out as it reads.
 */
export function computedColumnFinder(
  context: Context,
  members: readonly ScannedTable[],
  attribute: Attribute,
  select: (expressions: readonly Sql[]) => Sql,
): ComputedColumns['find'] {
  const selected = new Map<string, Sql>();
  return (computation, replaces) => {
    const defined = new Map<number, ComputedColumn>();
    const columns = members.map((member) => {
      const { fieldId, shape } = member.describe(attribute);
      const column = defined.get(fieldId) ?? define(context, computation, shape, fieldId);
      defined.set(fieldId, column);
      return column;
    });
    const held = members.map((member, index) => member.computed(at(columns, index), replaces));
    if (held.every((name) => name === undefined)) return undefined;

    const key = columns.map(({ name }) => name).join();
    const name =
      selected.get(key) ??
      select(members.map((member, index) => held[index] ?? computation(context, member.column(attribute))));
    selected.set(key, name);
    return name;
  };
}

/** The expression is written in a context of its own, so that its text is the same in every query. */
function define(context: Context, computation: Computation, shape: Shape, fieldId: number): ComputedColumn {
  const expression = computation(context.fresh(), withSql(shape, fieldName(fieldId))).text;
  return {
    name: `computed_${createHash('sha256').update(expression).digest('hex').slice(0, 24)}`,
    fieldId,
    expression,
  };
}
