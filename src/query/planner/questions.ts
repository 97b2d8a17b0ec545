import { LRUCache } from 'lru-cache';
import type { Compiled } from '../compiler/compile.ts';
import type { Answers } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';

/** Runs one of the compiler's questions in DuckDB. There is no answer if an expression in it fails. */
export type AskDuckDB = (question: Sql) => Promise<string[] | undefined>;

/** A compiled query, with what a run needs to know about it. */
export interface CompiledPlan extends Pick<Compiled, 'sql' | 'encodings' | 'files'> {
  readonly assumed?: Compiled['assumed'];
  /** It has a recursion that may end only because its rows are no longer read. */
  readonly mayBeEndless?: boolean;
  /** This is false if the SQL depends on the clock, or was made without an answer that the compiler asked for. */
  readonly isReusable: boolean;
}

/** The answers that depend on nothing but the text of their questions. Sizes are in characters. */
const cachedAnswers = new LRUCache<string, string[]>({ maxSize: 2e6, sizeCalculation: (_, text) => text.length });

/**
 * Compiles a query. If the compiler has questions whose answers would make the SQL better, such as which files can
 * match a filter, DuckDB answers them and the query is compiled a second time.
 */
export async function compileWithAnswers(
  compile: (answers: Answers) => Compiled,
  ask: AskDuckDB,
): Promise<CompiledPlan> {
  const answers = new Map<string, string[]>();
  const known: Answers = { get: (text) => answers.get(text) ?? cachedAnswers.get(text) };
  const first = compile(known);
  const open = first.questions.filter(({ text }) => !known.get(text));
  for (const question of open) {
    const answer = await ask(question);
    if (!answer) continue;
    answers.set(question.text, answer);
    if (question.bridged.length === 0) cachedAnswers.set(question.text, answer);
  }
  const { questions, readsClock, ...compiled } = answers.size > 0 ? compile(known) : first;
  // A call that Postgres answers for a question may read the clock too.
  const asksPostgres = questions.some(({ bridged }) => bridged.some((use) => !use.rare));
  return { ...compiled, isReusable: !readsClock && !asksPostgres && answers.size === open.length };
}
