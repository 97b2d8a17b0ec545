import { LRUCache } from 'lru-cache';
import type { Compiled } from '../compiler/compile.ts';
import type { Answers } from '../compiler/context.ts';
import type { Sql } from '../compiler/sql.ts';

/** Runs one of the compiler's questions in DuckDB. There is no answer if an expression in it fails. */
export type AskDuckDB = (question: Sql) => Promise<string[] | undefined>;

/** A compiled query, with what a run needs to know about it. */
export interface CompiledPlan extends Pick<Compiled, 'sql' | 'encodings' | 'files'> {
  readonly assumed?: Compiled['assumed'];
  readonly reads?: Compiled['reads'];
  /** It has a recursion that may end only because its rows are no longer read. */
  readonly mayBeEndless?: boolean;
  /** This is false if the SQL depends on the clock, or was made without an answer that the compiler asked for. */
  readonly isReusable: boolean;
}

/** The answers that depend on nothing but the text of their questions. Sizes are in characters. */
const cachedAnswers = new LRUCache<string, string[]>({ maxSize: 2e6, sizeCalculation: (_, text) => text.length });

/** Calls on constants are evaluated from the inside out, one level in each round. Deeper ones are left to the query. */
const maxRounds = 4;

/**
 * Compiles a query. If the compiler has questions whose answers would make the SQL better, such as which files can
 * match a filter, DuckDB answers them and the query is compiled again. A call that Postgres has answered becomes a
 * constant, which may raise further questions.
 */
export async function compileWithAnswers(
  compile: (answers: Answers) => Compiled,
  ask: AskDuckDB,
): Promise<CompiledPlan> {
  const answers = new Map<string, string[]>();
  const asked = new Set<string>();
  const known: Answers = { get: (text) => answers.get(text) ?? cachedAnswers.get(text) };
  let latest = compile(known);
  for (let round = 0; round < maxRounds; round++) {
    const answered: Sql[] = [];
    for (const question of latest.questions.filter(({ text }) => !known.get(text) && !asked.has(text))) {
      asked.add(question.text);
      const answer = await ask(question);
      if (!answer) continue;
      answered.push(question);
      answers.set(question.text, answer);
      if (question.bridged.length === 0) cachedAnswers.set(question.text, answer);
    }
    if (answered.length > 0) latest = compile(known);
    if (!answered.some(needsPostgres)) break;
  }
  const { questions, readsClock, ...compiled } = latest;
  // A call that Postgres answers for a question may read the clock too.
  const asksPostgres = questions.some(needsPostgres);
  return { ...compiled, isReusable: !readsClock && !asksPostgres && answers.size === asked.size };
}

function needsPostgres({ bridged }: Sql): boolean {
  return bridged.some((use) => !use.rare);
}
