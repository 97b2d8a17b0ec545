import { createHash } from 'node:crypto';
import { canPromote } from '../iceberg/schema.ts';
import type { ReplicaColumn, ReplicaTable } from '../replica/version.ts';
import { firstLayout } from '../types/layout.ts';
import type { ColumnLayout } from '../types/stored.ts';
import type { SourceColumn } from './source/columns.ts';

/** A source column, what it was in the last sync, and how it is to be stored now. */
export interface ColumnPlan {
  readonly source: SourceColumn;
  readonly previous: ReplicaColumn | undefined;
  layout: ColumnLayout;
}

export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 16);
}

export function layoutOf({ stored, trimmed, mixedScale }: ColumnLayout): ColumnLayout {
  return { stored, ...(trimmed && { trimmed }), ...(mixedScale && { mixedScale }) };
}

/**
 * In the same relation a column is known by its number, which follows renames; otherwise by its name.
 * A layout that had to be widened stays so unless `afresh`, for the ranges that are not read again may need it.
 */
export function planColumns(
  columns: readonly SourceColumn[],
  previous: ReplicaTable | undefined,
  sameRelation: boolean,
  afresh: boolean,
): ColumnPlan[] {
  const old = previous?.columns ?? [];
  const byNumber = columns.map(({ number }) => old.find((column) => sameRelation && column.number === number));
  return columns.map((source, index) => {
    const match = byNumber[index] ?? old.find((column) => column.name === source.name && !byNumber.includes(column));
    const keeps = match?.typeHash === hashOf(source.printing) && !afresh;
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
  const columns = plans.map(({ source, previous, layout }) => {
    const keeps = previous && canPromote(previous.stored, layout.stored);
    const fieldId = keeps ? previous.fieldId : lastFieldId + 1;
    if (!keeps) lastFieldId += layout.stored.kind === 'list' ? 2 : 1;
    const { name, number, printing, labels, inKey } = source;
    return { name, fieldId, ...layout, number, typeHash: hashOf(printing), ...(archive && { inKey, labels }) };
  });
  return { columns, lastFieldId };
}
