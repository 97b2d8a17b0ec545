import { CacheFullError, StorageError, type WantedFile } from '../../storage/store.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Compiled } from '../compiler/compile.ts';
import type { Environment } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';
import { plainCell } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import type { Manner } from '../duckdb/messages.ts';
import type { Rows } from '../statement.ts';
import { runBridged } from './bridge.ts';
import { type Execution, storedTable } from './execution.ts';

/** A compiled query, with the files that it reads. */
export interface Plan extends Compiled {
  readonly files: readonly WantedFile[];
  /** It holds the time of its transaction or statement. */
  readonly isMomentary: boolean;
}

/** The part of an environment that does not come from the replica or the clock. */
export type Given = Omit<Environment, 'table' | 'path' | 'answer' | 'startOf'>;

/** Compiles a query. If the compiler asks which files can match, DuckDB answers and it is compiled again. */
export async function plan(
  execution: Execution,
  given: Given,
  compile: (environment: Environment) => Compiled,
): Promise<Plan> {
  const { replica, session } = execution;
  const questions: Sql[] = [];
  const answers = new Map<string, string[]>();
  const attempt = (): Plan => {
    const files = new Map<string, WantedFile>();
    let isMomentary = false;
    const compiled = compile({
      ...given,
      table: (relation) => storedTable(replica, relation),
      path({ key, bytes }, fieldIds) {
        files.set(key, { key, bytes, fieldIds: [...new Set([...fieldIds, ...(files.get(key)?.fieldIds ?? [])])] });
        return replica.store.localPath(key);
      },
      answer(query) {
        questions.push(query);
        return answers.get(query.text);
      },
      startOf(what) {
        isMomentary = true;
        return session[`${what}Start`];
      },
    });
    return { ...compiled, files: [...files.values()], isMomentary };
  };

  const first = attempt();
  if (questions.length === 0) return first;
  try {
    for (const sql of questions) {
      answers.set(sql.text, await strings(runPlan(execution, { ...first, sql, cells: [plainCell], files: [] })));
    }
  } catch {
    // If the error matters, the query itself will raise it.
    return first;
  }
  // What Postgres works out may depend on the clock.
  const isStable = questions.every(({ bridged }) => bridged.every((use) => use.rare));
  return { ...attempt(), isMomentary: first.isMomentary || !isStable };
}

/** The functions that Postgres runs for every row, or those that it runs only for unusual values. */
export function bridgedNames({ sql }: Plan, rare: boolean): string[] {
  return [...new Set(sql.bridged.filter((use) => use.rare === rare).map((use) => use.name))].sort();
}

export async function* runPlan(execution: Execution, plan: Plan, manner: Manner = {}): AsyncGenerator<Rows, void> {
  const { replica, signal } = execution;
  const names = bridgedNames(plan, false);
  const lane = names.length > 0 ? replica.lanes.bridging : replica.lanes.fast;
  const bridge = (statement: string, inputs: readonly string[]): Promise<(string | null)[]> =>
    runBridged(execution, statement, inputs, names);
  replica.logger.trace({ sql: plan.sql.text }, 'Running on DuckDB');
  const pin = await replica.store.pin(plan.files, signal).catch((error) => {
    if (!(error instanceof StorageError)) throw error;
    throw sqlError(error instanceof CacheFullError ? '53100' : '58030', error.message.replaceAll('\n', ' '));
  });
  try {
    yield* lane.run({ sql: plan.sql.text, cells: plan.cells, bridge, ...manner }, signal);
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
  const [, json = ''] = await strings(
    runPlan(execution, { ...plan, cells: [plainCell, plainCell] }, { explain: true }),
  );
  return operator(JSON.parse(json)[0]);
}
