import { sqlError } from '../../wire/errors.ts';
import type { Execution } from './execution.ts';
import { fallbackLimit } from './settings.ts';

/** A vector of large values goes to Postgres in pieces of about this many characters. */
const pieceLength = 4 * 1024 * 1024;

/** Runs a bridged call's statement for each input, a JSON array of its arguments. */
export async function runBridged(
  execution: Execution,
  statement: string,
  inputs: readonly string[],
  names: readonly string[],
): Promise<(string | null)[]> {
  const { replica, session, signal } = execution;
  const answers: (string | null)[] = [];
  for (const piece of pieces(inputs)) {
    if (piece.length > pieceLength) await checkSize(execution, piece, names);
    for (const [answer] of await replica.postgres.evaluate(statement, [piece], session, signal))
      answers.push(answer ?? null);
  }
  if (answers.length !== inputs.length) throw sqlError('0A000', 'an operator that returns a set is not supported');
  return answers;
}

function* pieces(inputs: readonly string[]): Generator<string, void> {
  let [start, length] = [0, 0];
  for (const [index, input] of inputs.entries()) {
    length += input.length;
    if (length < pieceLength && index < inputs.length - 1) continue;
    yield `[${inputs.slice(start, index + 1).join()}]`;
    [start, length] = [index + 1, 0];
  }
}

/** A bridged aggregate's input is all of a group's values. */
async function checkSize(execution: Execution, piece: string, names: readonly string[]): Promise<void> {
  const limit = await fallbackLimit(execution);
  if (piece.length <= limit.bytes) return;
  throw sqlError('54000', `the input of ${names.join(' or ')} is larger than tarndb.fallback_limit (${limit.text})`, {
    detail: 'DuckDB has no equivalent, so the embedded Postgres would have to hold all of it.',
    hint: 'Rewrite that part of the query, give it fewer rows, or raise tarndb.fallback_limit.',
  });
}
