/** Copies of whole columns, which the embedded Postgres reads as it would its own tables, indexes included. */

import { DatabaseError } from '../../../wire/errors.ts';
import type { Relation } from '../../catalog/catalog.ts';
import type { TableColumns } from '../../planner/columns.ts';
import type { Planner } from '../../planner/planner.ts';
import type { TableLoad } from '../../postgres/embedded-postgres.ts';
import type { Execution } from '../execution.ts';
import { plannerServices } from '../planning.ts';
import { runPlan } from '../run.ts';
import type { Allowance } from './allowance.ts';

/** Returns the table that Postgres stopped at because it lacks the rows, as happens inside a function. */
export async function missingTable({ replica }: Execution, error: unknown): Promise<Relation | undefined> {
  if (!(error instanceof DatabaseError) || error.code !== '0A000' || !error.schema || !error.table) return undefined;
  return (await replica.catalog()).relationNamed(error.schema, error.table);
}

export function includesColumns(copies: TableColumns, wanted: TableColumns): boolean {
  return [...wanted].every(([id, names]) => copies.has(id) && [...names].every((name) => copies.get(id)?.has(name)));
}

export function mergeColumns(copies: TableColumns, added: TableColumns): TableColumns {
  const merged = new Map(copies);
  for (const [id, names] of added) merged.set(id, new Set([...(copies.get(id) ?? []), ...names]));
  return merged;
}

export async function readCopies(
  execution: Execution,
  planner: Planner,
  copies: TableColumns,
  allowance: Allowance,
): Promise<TableLoad[]> {
  const catalog = await execution.replica.catalog();
  const loads: TableLoad[] = [];
  for (const [relationId, names] of copies) {
    const columns = catalog.relation(relationId)?.rowType.attributes?.filter(({ name }) => names.has(name)) ?? [];
    const attributes = columns.map(({ number }) => number);
    const scan = await planner.compileCopy({ relationId, attributes }, plannerServices(execution));
    const rows = await allowance.gather(relationId, runPlan(execution, scan));
    loads.push({ relationId, columns: columns.map(({ name }) => name), rows });
  }
  return loads;
}
