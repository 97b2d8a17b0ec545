import { LRUCache } from 'lru-cache';
import type { Compiled } from '../compiler/compile.ts';
import type { Environment } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';
import { plainCell } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import { type Execution, storedTable } from './execution.ts';
import { type Plan, type PlannedFile, runPlan } from './run.ts';

/** The part of an environment that does not come from the replica or the clock. */
export type Given = Omit<Environment, 'table' | 'path' | 'answer' | 'startOf'>;

/** What DuckDB has answered to the compiler's questions, where that depends on their text alone. */
const lasting = new LRUCache<string, string[]>({ maxSize: 2e6, sizeCalculation: (_, text) => text.length });

/** Compiles a query. If the compiler asks something new, such as which files can match, it is compiled twice. */
export async function plan(
  execution: Execution,
  given: Given,
  compile: (environment: Environment) => Compiled,
): Promise<Plan> {
  const { replica, session } = execution;
  const questions = new Map<string, Sql>();
  const answers = new Map<string, string[]>();
  const attempt = (): Plan => {
    const files = new Map<string, PlannedFile>();
    let isMomentary = false;
    const compiled = compile({
      ...given,
      table: (relation) => storedTable(replica, relation),
      path({ key, bytes, rows }, fields) {
        const fieldIds = [...new Set([...fields, ...(files.get(key)?.fieldIds ?? [])])];
        files.set(key, { key, bytes, rows, fieldIds });
        return replica.store.localPath(key);
      },
      answer(question) {
        const answer = answers.get(question.text) ?? lasting.get(question.text);
        if (!answer) questions.set(question.text, question);
        // What Postgres works out may depend on the clock.
        isMomentary ||= question.bridged.some((use) => !use.rare);
        return answer;
      },
      startOf(what) {
        isMomentary = true;
        return session[`${what}Start`];
      },
    });
    return { ...compiled, files: [...files.values()], isMomentary };
  };

  const first = attempt();
  if (questions.size === 0) return first;
  try {
    for (const [text, sql] of questions) {
      const answer = await strings(runPlan(execution, { sql, cells: [plainCell], files: [], isMomentary: false }));
      answers.set(text, answer);
      if (sql.bridged.length === 0) lasting.set(text, answer);
    }
  } catch {
    // If the error matters, the query itself will raise it.
    return first;
  }
  return attempt();
}
