import { LRUCache } from 'lru-cache';
import { DatabaseError } from '../../wire/errors.ts';
import type { Compiled } from '../compiler/compile.ts';
import type { Environment } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import { reportDefect } from './defects.ts';
import { type Execution, storedTable } from './execution.ts';
import type { PlannedFile } from './files.ts';
import { type CompiledPlan, runPlan } from './run.ts';

/** The part of an environment that does not come from the replica or the clock. */
export type Given = Omit<Environment, 'table' | 'path' | 'answer' | 'startOf'>;

/** What DuckDB has answered to the compiler's questions, where that depends on their text alone. */
const lasting = new LRUCache<string, string[]>({ maxSize: 2e6, sizeCalculation: (_, text) => text.length });

/** The SQLSTATE classes that say nothing about an expression: resources, intervention, system and internal errors. */
const serverFailures = /^(53|57|58|XX)/;

/** Compiles a query. If the compiler asks something new, such as which files can match, it is compiled twice. */
export async function plan(
  execution: Execution,
  given: Given,
  compile: (environment: Environment) => Compiled,
): Promise<CompiledPlan> {
  const { replica, session } = execution;
  const questions = new Map<string, Sql>();
  const answers = new Map<string, string[]>();
  const attempt = (): CompiledPlan => {
    const files = new Map<string, PlannedFile>();
    let isReusable = true;
    const compiled = compile({
      ...given,
      table: (relation) => storedTable(replica, relation),
      path(file, fields) {
        const { key } = file;
        const fieldIds = [...new Set([...fields, ...(files.get(key)?.fieldIds ?? [])])];
        files.set(key, { ...file, fieldIds });
        return replica.store.localPath(key);
      },
      answer(question) {
        const answer = answers.get(question.text) ?? lasting.get(question.text);
        if (!answer) questions.set(question.text, question);
        // What Postgres works out may depend on the clock.
        isReusable &&= question.bridged.every((use) => use.rare);
        return answer;
      },
      startOf(what) {
        isReusable = false;
        return session[`${what}Start`];
      },
    });
    return { ...compiled, files: [...files.values()], isReusable };
  };

  const first = attempt();
  if (questions.size === 0) return first;
  for (const [text, question] of questions) {
    const answer = await ask(execution, question);
    if (!answer) continue;
    answers.set(text, answer);
    if (question.bridged.length === 0) lasting.set(text, answer);
  }
  const isComplete = answers.size === questions.size;
  const second = attempt();
  return { ...second, isReusable: second.isReusable && isComplete };
}

/**
 * Runs one of the compiler's questions. A question holds expressions of the query, such as the constant in a filter.
 * If one of those fails there is no answer, and the query itself raises the error if a row gets that far. Any other
 * failure, such as a cancel or a lack of memory, ends the statement.
 */
async function ask(execution: Execution, sql: Sql): Promise<string[] | undefined> {
  try {
    return await strings(runPlan(execution, { sql, encodings: [bytesEncoding], files: [], isReusable: false }));
  } catch (error) {
    execution.signal.throwIfAborted();
    const known = error instanceof DuckDBError ? error.inPostgres() : error;
    if (known instanceof DatabaseError && !serverFailures.test(known.code ?? '')) return undefined;
    if (known || !(error instanceof DuckDBError)) throw known;
    if (error.suspects().length === 0) reportDefect(execution.replica, 'duckdb', error);
    return undefined;
  }
}
