import type { Compiled } from '../compiler/compile.ts';
import type { Environment } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';
import { plainCell } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import { type Execution, storedTable } from './execution.ts';
import { type Plan, type PlannedFile, runPlan } from './run.ts';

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
    const files = new Map<string, PlannedFile>();
    let isMomentary = false;
    const compiled = compile({
      ...given,
      table: (relation) => storedTable(replica, relation),
      path({ key, bytes, rows }, fieldIds) {
        files.set(key, {
          key,
          bytes,
          rows,
          fieldIds: [...new Set([...fieldIds, ...(files.get(key)?.fieldIds ?? [])])],
        });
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
