import { canPromote } from '../iceberg/schema.ts';
import type { ReplicaColumn, ReplicaTable } from '../replica/version.ts';
import { firstLayout } from '../types/layout.ts';
import type { ColumnLayout, StoredField } from '../types/stored.ts';
import type { SourceColumn } from './source/columns.ts';

/** A source column, what it was in the last sync, and how it is to be stored now. */
export interface ColumnPlan {
  readonly source: SourceColumn;
  readonly previous: ReplicaColumn | undefined;
  layout: ColumnLayout;
  /** In a family, the field that the column continues in all its tables, and the id that it gets if it cannot. */
  shared?: { readonly field: StoredField | undefined; readonly spareId: number };
}

/** Some values of a table need wider layouts than their columns have. */
export class NeedsWiderType extends Error {
  constructor(readonly wider: ReadonlyMap<number, ColumnLayout>) {
    super('A value does not fit its column');
  }
}

export function layoutOf({ stored, trimmed, mixedScale }: ColumnLayout): ColumnLayout {
  return { stored, ...(trimmed && { trimmed }), ...(mixedScale && { mixedScale }) };
}

/**
 * Pairs each source column with the stored column that it continues. Within the same relation they are matched by
 * number, which survives a rename, and otherwise by name.
 *
 * A column that had to be widened keeps its wider layout, because the ranges that are not copied again may need it.
 * `resetLayouts` starts again from the narrowest layouts.
 */
export function planColumns(
  columns: readonly SourceColumn[],
  previous: ReplicaTable | undefined,
  sameRelation: boolean,
  resetLayouts: boolean,
): ColumnPlan[] {
  const old = previous?.columns ?? [];
  const byNumber = columns.map(({ number }) => old.find((column) => sameRelation && column.number === number));
  return columns.map((source, index) => {
    const match = byNumber[index] ?? old.find((column) => column.name === source.name && !byNumber.includes(column));
    const keeps = match?.typeHash === source.typeHash && !resetLayouts;
    return { source, previous: match, layout: keeps ? layoutOf(match) : firstLayout(source.type) };
  });
}

/** Gives each column its field id: the old one where Iceberg allows that, or else a new one. */
export function assignFields(
  plans: readonly ColumnPlan[],
  lastUsed: number,
  archive: boolean,
): { columns: ReplicaColumn[]; lastFieldId: number } {
  let lastFieldId = lastUsed;
  const columns = plans.map(({ source, previous, layout, shared }) => {
    const { field, spareId } = shared ?? { field: previous, spareId: lastFieldId + 1 };
    const fieldId = field && canPromote(field.stored, layout.stored) ? field.fieldId : spareId;
    lastFieldId = Math.max(lastFieldId, layout.stored.kind === 'list' ? fieldId + 1 : fieldId);
    const { name, number, typeHash, labels, inKey } = source;
    return { name, fieldId, ...layout, number, typeHash, ...(archive && { inKey, labels }) };
  });
  return { columns, lastFieldId };
}
