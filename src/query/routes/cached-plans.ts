/** Turns a plan that reads Parquet files into one that reads the table cache, for those of its tables that are there. */

import { total } from '../../collections/total.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { CachedRelation, CachedRelations } from '../compiler/table-reads.ts';
import { required } from '../compiler/unsupported.ts';
import type { DuckDBError } from '../duckdb/errors.ts';
import type { PlanOutcome } from '../planner/planner.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import { reportDefect } from './defects.ts';
import type { Execution } from './execution.ts';

/** A plan that can be compiled again, in the same way, to read cached tables. */
export interface CacheablePlan extends CompiledPlan {
  recompile?(execution: Execution, cached: CachedRelations): Promise<PlanOutcome>;
}

export interface CachedPlan {
  readonly plan: CompiledPlan;
  readonly relations: CachedRelations;
}

/** The last cached form of each plan, and the relations that it was compiled for, as text. */
const cachedForms = new WeakMap<CacheablePlan, { readonly key: string; readonly plan: CompiledPlan }>();

/** The plans that fail on the cache and succeed on the files, though nothing is wrong with the copies. */
const unsuitable = new WeakSet<CacheablePlan>();

/** The errors that show a copy to be damaged, or no longer attached. */
const unreadable = /^(IO|Catalog|Serialization|FATAL) Error|^Binder Error: Catalog/;

/**
 * Returns the cached form of a plan, if the cache has any of its tables at the query's version. A small plan runs as
 * quickly on its files, so it makes no table be loaded, and reads only those that someone has asked to have warmed.
 */
export async function cachedPlan(
  execution: Execution,
  plan: CacheablePlan,
  { isSmall, isRun }: { readonly isSmall: boolean; readonly isRun: boolean },
): Promise<CachedPlan | undefined> {
  const { tableCache } = execution.replica;
  if (!tableCache || !plan.recompile || unsuitable.has(plan)) return undefined;
  const reads = (plan.reads ?? []).filter(({ key }) => !isSmall || tableCache.isWarmed(tableOf(execution, key)));
  const rows = total(reads, 'rows');
  const found = await Promise.all(
    reads.map((read) => tableCache.relationFor(tableOf(execution, read.key), read, rows)),
  );
  const relations = new Map<string, CachedRelation>();
  for (const [index, read] of reads.entries()) {
    const relation = found[index];
    if (relation) relations.set(read.key, relation);
    if (isRun) tableCache.noteRead(tableOf(execution, read.key), read, relation !== undefined);
  }
  if (relations.size === 0) return undefined;

  const key = JSON.stringify([...relations.values()].map(({ name, columns }) => [name, ...columns.values()]));
  const known = cachedForms.get(plan);
  if (known?.key === key) return { plan: known.plan, relations };
  const outcome = await plan.recompile(execution, relations);
  if ('reason' in outcome) return undefined;
  cachedForms.set(plan, { key, plan: outcome.plan });
  return { plan: outcome.plan, relations };
}

/** Keeps a plan's copies as they are until the returned function is called. It returns nothing if one has moved on. */
export function holdCopies(execution: Execution, { relations }: CachedPlan): (() => void) | undefined {
  const tableCache = required(execution.replica.tableCache);
  const releases = [...relations].map(([key, relation]) => tableCache.hold(tableOf(execution, key), relation));
  const releaseAll = (): void => {
    for (const release of releases) release?.();
  };
  if (!releases.includes(undefined)) return releaseAll;
  releaseAll();
  return undefined;
}

/** Whether an error of a cached plan is one that the files would not give. */
export function isUnreadable(error: DuckDBError): boolean {
  return unreadable.test(error.summary);
}

/** Discards the copies that a plan could not read, unless one of them has just moved on to another version. */
export function distrustCopies(execution: Execution, { relations }: CachedPlan, error: DuckDBError): void {
  const tableCache = required(execution.replica.tableCache);
  const copies = [...relations].map(([key, relation]) => ({ table: tableOf(execution, key), relation }));
  const hasMovedOn = copies.some(({ table, relation }) => !tableCache.isCurrent(table, relation));
  for (const { table } of hasMovedOn ? [] : copies) tableCache.distrust(table, error.summary);
}

/** Keeps a plan on the files from now on, since it has succeeded there after failing on the cache. */
export function avoidCache({ replica }: Execution, plan: CacheablePlan, error: DuckDBError): void {
  unsuitable.add(plan);
  replica.logger.debug(`A query failed only on the table cache: ${error.summary}`);
  if (!error.inPostgres() && !error.limit() && error.suspects().length === 0)
    reportDefect(replica, 'duckdb', error.summary);
}

function tableOf({ replica }: Execution, key: string): ReplicaTable {
  return required(replica.tables.get(key));
}
