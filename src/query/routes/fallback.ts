import { DatabaseError, sqlError } from '../../wire/errors.ts';
import type { Relation } from '../catalog/catalog.ts';
import type { Rows } from '../engine/interface.ts';
import type { BoundStatement, TableLoad } from '../postgres/embedded-postgres.ts';
import type { Execution } from './execution.ts';
import { plannerServices } from './planning.ts';
import type { FallbackRoute } from './route.ts';
import { runPlan } from './run.ts';
import { fallbackLimit, isFallbackOn } from './settings.ts';

/** Postgres takes this many bytes for a row besides its values. */
const rowOverhead = 24;

/** Returns the table that Postgres stopped at because its rows were not loaded, as happens inside a function. */
export async function missingTable({ replica }: Execution, error: unknown): Promise<Relation | undefined> {
  if (!(error instanceof DatabaseError) || error.code !== '0A000' || !error.schema || !error.table) return undefined;
  return (await replica.catalog()).relationNamed(error.schema, error.table);
}

/** Has the embedded Postgres run a statement on copies of the columns that it needs. */
export async function* fallBack(
  execution: Execution,
  statement: BoundStatement,
  route: FallbackRoute,
): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  if (!(await isFallbackOn(execution))) {
    const hint = 'Rewrite that part of the query, or SET tarndb.fallback = on.';
    throw sqlError('0A000', `DuckDB cannot run ${route.reason}, and the fallback is off`, { hint });
  }
  yield* replica.postgres.run({ ...statement, load: await load(execution, route) }, session, signal);
}

async function load(execution: Execution, { copies, planner, reason }: FallbackRoute): Promise<TableLoad[]> {
  const limit = await fallbackLimit(execution);
  const catalog = await execution.replica.catalog();
  const loads: TableLoad[] = [];
  let bytes = 0;
  for (const [relationId, names] of copies) {
    const columns = catalog.relation(relationId)?.rowType.attributes?.filter(({ name }) => names.has(name)) ?? [];
    const attributes = columns.map(({ number }) => number);
    const scan = await planner.compileCopy({ relationId, attributes }, plannerServices(execution));
    const rows: Rows[] = [];
    for await (const batch of runPlan(execution, scan)) {
      rows.push(batch);
      bytes += batch.bytes.length + batch.count * rowOverhead;
      if (bytes <= limit.bytes) continue;
      throw sqlError('54000', `DuckDB cannot run ${reason}, and the data is too large for the fallback`, {
        detail: `The embedded Postgres would have to hold more than tarndb.fallback_limit (${limit.text}).`,
        hint: 'Rewrite that part of the query, or raise tarndb.fallback_limit.',
      });
    }
    loads.push({ relationId, columns: columns.map(({ name }) => name), rows });
  }
  return loads;
}
