import type { ReplicaTable } from '../../replica/version.ts';
import type { WantedFile } from '../../storage/store.ts';
import { eachRow, valuesOf } from '../../wire/data-rows.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Environment } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';
import type { Rows } from '../statement.ts';
import { runBridged } from './bridge.ts';
import { type Execution, storedTable } from './execution.ts';

/** A compiled query, with the files that it reads. */
export interface Plan {
  readonly sql: Sql;
  readonly columns: number;
  readonly files: readonly WantedFile[];
  /** It holds the time of its transaction or statement. */
  readonly isMomentary: boolean;
}

/** The part of an environment that does not come from the replica or the clock. */
export type Given = Omit<Environment, 'table' | 'column' | 'startOf'>;

export function plan(
  { replica, session }: Execution,
  given: Given,
  columns: number,
  compile: (environment: Environment) => Sql,
): Plan {
  const fields = new Map<ReplicaTable, Set<number>>();
  let isMomentary = false;
  const sql = compile({
    ...given,
    startOf(what) {
      isMomentary = true;
      return session[`${what}Start`];
    },
    table(relation) {
      const { rows, files } = storedTable(replica, relation);
      return { rows, paths: files.map(({ key }) => replica.store.localPath(key)) };
    },
    column(relation, name) {
      const table = storedTable(replica, relation);
      const column = table.columns.find((each) => each.name === name);
      if (!column) {
        const detail = `The role that syncs it may not read the column "${name}".`;
        throw sqlError('42501', `permission denied for table ${relation.name}`, { detail });
      }
      fields.set(table, (fields.get(table) ?? new Set<number>()).add(column.fieldId));
      return column;
    },
  });
  const files = [...fields].flatMap(([table, ids]) =>
    table.files.map(({ key, bytes }) => ({ key, bytes, fieldIds: [...ids] })),
  );
  return { sql, columns, files, isMomentary };
}

/** The functions that Postgres runs for every row, or those that it runs only for unusual values. */
export function bridgedNames({ sql }: Plan, rare: boolean): string[] {
  return [...new Set(sql.bridged.filter((use) => use.rare === rare).map((use) => use.name))].sort();
}

export async function* runPlan(execution: Execution, plan: Plan, explain = false): AsyncGenerator<Rows, void> {
  const { replica, signal } = execution;
  const names = bridgedNames(plan, false);
  const lane = names.length > 0 ? replica.lanes.bridging : replica.lanes.fast;
  const bridge = (statement: string, inputs: readonly string[]): Promise<(string | null)[]> =>
    runBridged(execution, statement, inputs, names);
  replica.logger.trace({ sql: plan.sql.text }, 'Running on DuckDB');
  const pin = await replica.store.pin(plan.files, signal);
  try {
    yield* lane.run({ sql: plan.sql.text, columns: plan.columns, explain, bridge }, signal);
  } finally {
    pin.release();
  }
}

/** A step of DuckDB's plan, under the names that Postgres's EXPLAIN uses. */
export interface Operator {
  readonly 'Node Type': string;
  readonly 'Plan Rows'?: number | undefined;
  readonly Plans?: readonly Operator[];
}

interface DuckDBOperator {
  readonly name: string;
  readonly children: readonly DuckDBOperator[];
  readonly extra_info: { readonly 'Estimated Cardinality'?: string };
}

export async function explainPlan(execution: Execution, plan: Plan): Promise<Operator> {
  const operator = ({ name, children, extra_info: { 'Estimated Cardinality': rows } }: DuckDBOperator): Operator =>
    name.trim() === 'PROJECTION' && children[0]
      ? operator(children[0])
      : { 'Node Type': name.trim(), 'Plan Rows': rows ? Number(rows) : undefined, Plans: children.map(operator) };
  const rows: Buffer[] = [];
  for await (const { bytes } of runPlan(execution, { ...plan, columns: 2 }, true)) rows.push(...eachRow(bytes));
  return operator(JSON.parse(String(rows.flatMap(valuesOf)[1]))[0]);
}
