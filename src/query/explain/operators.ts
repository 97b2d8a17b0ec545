import { total } from '../../collections/total.ts';
import { required } from '../compiler/unsupported.ts';
import { strings } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { TableColumns } from '../planner/columns.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import { storedTable } from '../planner/stored-tables.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import type { Execution } from '../routes/execution.ts';
import { plannerSchema } from '../routes/planning.ts';
import type { Route } from '../routes/route.ts';
import { runPlan } from '../routes/run.ts';
import type { FallbackOutline } from './fallback.ts';

/** A step of a plan, under the names that Postgres's EXPLAIN uses. */
export interface PlanOperator {
  readonly 'Node Type': string;
  readonly 'Plan Rows'?: number | undefined;
  readonly Plans?: readonly PlanOperator[];
}

export interface PlanEstimate {
  readonly root: PlanOperator;
  readonly rowsRead: number;
  readonly rowsReturned: number;
}

interface DuckDBOperator {
  readonly name: string;
  readonly children: readonly DuckDBOperator[];
  readonly extra_info: { readonly 'Estimated Cardinality'?: string; readonly Top?: string };
}

const postgresNode = 'Embedded Postgres';

/** Has DuckDB or, on the catalog route, Postgres plan the query. It throws what planning would throw in a real run. */
export async function estimate(execution: Execution, run: BoundStatement, route: Route): Promise<PlanEstimate> {
  if (route.kind === 'duckdb') {
    const root = await duckdbPlan(execution, route.plan);
    return { root, rowsRead: total(route.plan.files, 'rows'), rowsReturned: rowsOf(root) };
  }
  const rows = await postgresRows(execution, run);
  return { root: { 'Node Type': postgresNode }, rowsRead: rows, rowsReturned: rows };
}

/** Postgres plans its part only when it runs, so the largest of its inputs has to stand for the result. */
export async function estimateFallback(execution: Execution, outline: FallbackOutline): Promise<PlanEstimate> {
  const [schema, catalog] = [plannerSchema(execution.replica), await execution.replica.catalog()];
  const sizesOf = (tables: TableColumns): number[] =>
    [...tables.keys()].map((id) => storedTable(schema, required(catalog.relation(id))).rows);
  const operators: PlanOperator[] = [];
  for (const { plan, tables } of outline.subqueries) {
    const unplanned = { 'Node Type': 'DuckDB subquery', 'Plan Rows': Math.max(1, ...sizesOf(tables)) };
    operators.push(plan ? await duckdbPlan(execution, plan).catch(orElse(unplanned)) : unplanned);
  }
  const read = [outline.copies, ...outline.subqueries.map(({ tables }) => tables)].flatMap(sizesOf);
  return {
    root: { 'Node Type': postgresNode, Plans: operators },
    rowsRead: read.reduce((sum, rows) => sum + rows, 0),
    rowsReturned: Math.max(1, ...sizesOf(outline.copies), ...operators.map(rowsOf)),
  };
}

/** If DuckDB cannot plan a subquery, a run would push less down. That is no reason for EXPLAIN to fail. */
function orElse(operator: PlanOperator): (error: unknown) => PlanOperator {
  return (error) => {
    if (error instanceof DuckDBError) return operator;
    throw error;
  };
}

async function duckdbPlan(execution: Execution, plan: CompiledPlan): Promise<PlanOperator> {
  const [, json = ''] = await strings(runPlan(execution, plan, true));
  return operatorOf(JSON.parse(json)[0]);
}

/** Projections are left out, since the compiler writes one for each step of a query. */
function operatorOf({ name, children, extra_info: info }: DuckDBOperator): PlanOperator {
  if (name.trim() === 'PROJECTION' && children[0]) return operatorOf(children[0]);
  const rows = info.Top ?? info['Estimated Cardinality'];
  return { 'Node Type': name.trim(), 'Plan Rows': rows ? Number(rows) : undefined, Plans: children.map(operatorOf) };
}

/** DuckDB gives some operators no estimate. Of those, a union returns all its inputs and others their smallest. */
function rowsOf(operator: PlanOperator): number {
  if (operator['Node Type'] === 'UNGROUPED_AGGREGATE') return 1;
  if (operator['Plan Rows']) return operator['Plan Rows'];
  const inputs = (operator.Plans ?? []).map(rowsOf);
  if (inputs.length === 0) return 0;
  return operator['Node Type'] === 'UNION' ? inputs.reduce((sum, rows) => sum + rows) : Math.min(...inputs);
}

async function postgresRows({ replica, session, signal }: Execution, run: BoundStatement): Promise<number> {
  const sql = `EXPLAIN (FORMAT json) ${run.sql}`;
  const bindings = { ...run.bindings, resultFormats: [] };
  const [json = ''] = await strings(replica.postgres.run({ ...run, sql, bindings }, session, signal));
  return JSON.parse(json)[0].Plan['Plan Rows'];
}
