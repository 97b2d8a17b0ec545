import type { Catalog } from '../catalog/catalog.ts';
import { required } from '../compiler/unsupported.ts';
import type { TableColumns } from '../planner/columns.ts';
import type { PushedSubquery } from '../planner/pushdown/subqueries.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { Execution } from '../routes/execution.ts';
import { compileSubquery } from '../routes/fallback/subquery.ts';
import type { FallbackRoute } from '../routes/route.ts';

/** How the fallback begins with a statement. What its functions read shows only when they run. */
export interface FallbackOutline {
  readonly copies: TableColumns;
  /** A subquery has a plan if it needs no values from Postgres. */
  readonly subqueries: readonly (PushedSubquery & { readonly plan: CompiledPlan | undefined })[];
}

export async function outlineFallback(execution: Execution, route: FallbackRoute): Promise<FallbackOutline> {
  const { splits, planner, level } = route;
  const split = await splits.of(execution, planner, { level, isNested: false, lookupTables: new Set() });
  const subqueries = [];
  for (const subquery of split.subqueries) {
    const isPlannable = subquery.argumentArrays.length === 0;
    const plans = await splits.plansOf(execution, subquery);
    const compiled = isPlannable ? await compileSubquery(execution, plans, subquery, []) : undefined;
    subqueries.push({ ...subquery, plan: compiled?.route.plan });
  }
  return { copies: split.copies, subqueries };
}

/** Describes a subquery as `public.orders + public.customers (filtered, joined, 2 columns)`. */
export function describeSubquery({ tables, steps, columns }: PushedSubquery, catalog: Catalog): string {
  const names = [...tables.keys()].map((id) => tableName(id, catalog));
  const width = `${columns.length} column${columns.length === 1 ? '' : 's'}`;
  return `${names.join(' + ')} (${[...steps, width].join(', ')})`;
}

export function describeCopies(copies: TableColumns, catalog: Catalog): string[] {
  return [...copies].map(([id, columns]) => `${tableName(id, catalog)} (${[...columns].join(', ')})`);
}

function tableName(id: number, catalog: Catalog): string {
  const { schema, name } = required(catalog.relation(id));
  return `${schema}.${name}`;
}
