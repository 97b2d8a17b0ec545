/**
 * The tables of a family store a column that they share under one field id and as one type. Only then can other readers
 * take the files of all partitions for one Iceberg table.
 */

import { isDeepStrictEqual } from 'node:util';
import { canPromote } from '../iceberg/schema.ts';
import { commonType } from '../types/layout.ts';
import type { StoredField, StoredType } from '../types/stored.ts';
import type { ColumnPlan } from './columns.ts';
import type { TablePlan } from './plan.ts';

/** One column, in each table that has it. */
type SharedColumn = readonly { readonly plan: TablePlan; readonly column: ColumnPlan }[];

/** The columns come in the order of the topmost table. */
function sharedColumnsOf(family: readonly TablePlan[]): SharedColumn[] {
  const byKey = new Map<string, SharedColumn[number][]>();
  for (const plan of family.toSorted((a, b) => a.ancestors.length - b.ancestors.length)) {
    for (const column of plan.columns) {
      const key = `${column.source.name}\0${column.source.typeName}`;
      const uses = byKey.get(key) ?? [];
      uses.push({ plan, column });
      byKey.set(key, uses);
    }
  }
  return [...byKey.values()];
}

function typeOf(shared: SharedColumn): StoredType {
  return shared.map(({ column }) => column.layout.stored).reduce(commonType);
}

/** Widens each column to the type that all its tables need, and returns the tables that this changed. */
export function shareTypes(family: readonly TablePlan[]): TablePlan[] {
  const changed = new Set<TablePlan>();
  for (const shared of sharedColumnsOf(family)) {
    const stored = typeOf(shared);
    for (const { plan, column } of shared) {
      if (isDeepStrictEqual(column.layout.stored, stored)) continue;
      column.layout = stored.kind === 'string' ? { stored } : { ...column.layout, stored };
      changed.add(plan);
    }
  }
  return [...changed];
}

/**
 * Chooses each column's field id for all its tables. It is the one that most rows are stored under, since a table whose
 * id changes is copied again. A spare id is set aside too, for a column that is new or outgrows its type.
 */
export function shareFieldIds(family: readonly TablePlan[]): void {
  if (family.length === 1) return;
  const taken = new Map(family.map((plan) => [plan, new Set<number>()]));
  const choices = sharedColumnsOf(family).map((shared) => {
    const isFree = (id: number): boolean => shared.every(({ plan }) => !taken.get(plan)?.has(id));
    const field = formerFieldsOf(shared).find((each) => idsOf(each).every(isFree));
    for (const { plan } of shared) for (const id of field ? idsOf(field) : []) taken.get(plan)?.add(id);
    return { shared, field };
  });
  // New columns get the first spare ids, since most of the others stay unused.
  choices.sort((a, b) => Number(a.field !== undefined) - Number(b.field !== undefined));
  let spareId = family.reduce((last, { previous }) => Math.max(last, previous?.iceberg.lastFieldId ?? 0), 0) + 1;
  for (const { shared, field } of choices) {
    for (const { column } of shared) column.shared = { field, spareId };
    spareId += typeOf(shared).kind === 'list' ? 2 : 1;
  }
}

function idsOf({ fieldId, stored }: StoredField): number[] {
  return stored.kind === 'list' ? [fieldId, fieldId + 1] : [fieldId];
}

/** Returns the fields that the column is stored as. Those that can stay come first, and among them the most used. */
function formerFieldsOf(shared: SharedColumn): StoredField[] {
  const type = typeOf(shared);
  const usage = new Map<string, { field: StoredField; rows: number }>();
  for (const { plan, column } of shared) {
    const field = column.previous;
    if (!field) continue;
    const key = JSON.stringify([field.fieldId, field.stored]);
    usage.set(key, { field, rows: (usage.get(key)?.rows ?? 0) + (plan.previous?.rows ?? 0) });
  }
  const canStay = ({ stored }: StoredField): number => Number(canPromote(stored, type));
  const ranked = [...usage.values()].sort((a, b) => canStay(b.field) - canStay(a.field) || b.rows - a.rows);
  return ranked.map(({ field }) => field);
}
