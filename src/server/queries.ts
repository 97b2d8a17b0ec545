import { unlessAborted } from '../concurrency/waiting.ts';
import type { Bindings, Description, Format } from '../query/engine/interface.ts';
import { eachRow, valuesOf } from '../wire/data-rows.ts';
import type { SqlText } from './commands/command.ts';
import { Portal, type Result } from './portal.ts';
import { Prepared } from './prepared.ts';
import type { Batches } from './row-stream.ts';
import type { Outcome, Session } from './session.ts';

export type Parameters = Bindings['parameters'];

/** A query as the engine sees it in the session's transaction. */
export interface SessionQuery extends Description {
  check(parameters: Parameters): Promise<void>;
  bind(parameters: Parameters): Result;
}

/** Prepares the query inside a command, or reuses its earlier preparation. */
export async function prepareQuery(
  session: Session,
  prepared: Prepared,
  source: SqlText,
  tag = 'SELECT',
): Promise<SessionQuery> {
  const { transaction, host, interrupts } = session;
  const state = session.state();
  const preparing = transaction
    .snapshot(host.engine, state)
    .then((snapshot) => session.workOn(source.sql, (signal) => prepared.statement(source, snapshot, state, signal)));
  const statement = await unlessAborted(preparing, interrupts.signal).catch((error) => {
    const outcome = interrupts.signal.aborted ? 'cancelled' : 'error';
    host.record({ route: 'none', outcome, seconds: 0 }, source.sql);
    throw error;
  });
  const { parameterTypes, columns } = statement;
  return {
    parameterTypes,
    columns,
    check: (parameters) => unlessAborted(statement.checkParameters(parameters, state), interrupts.signal),
    bind: (parameters) => ({
      tag,
      columns,
      start: (resultFormats, signal) =>
        measured(statement.execute({ parameters, resultFormats }, state, signal), signal, (outcome, seconds) =>
          host.record({ route: statement.route, outcome, seconds }, source.sql),
        ),
    }),
  };
}

/**
 * Passes batches on and reports the outcome. The time that the client takes to read is not counted, and a result that
 * it leaves unread is not a failure.
 */
async function* measured(
  batches: Batches,
  signal: AbortSignal,
  report: (outcome: Outcome, seconds: number) => void,
): Batches {
  let outcome: Outcome = 'ok';
  let spent = 0;
  let since: number | undefined = performance.now();
  try {
    for await (const rows of batches) {
      [spent, since] = [spent + performance.now() - since, undefined];
      yield rows;
      since = performance.now();
    }
  } catch (error) {
    outcome = signal.aborted ? 'cancelled' : 'error';
    throw error;
  } finally {
    report(outcome, (spent + (since ? performance.now() - since : 0)) / 1000);
  }
}

/** Prepares SQL that the server wrote itself. An error loses its position, which would mean nothing to the client. */
export function prepareOwn(session: Session, sql: string): Promise<SessionQuery> {
  return prepareQuery(session, new Prepared({ kind: 'empty' }, sql), { sql, offset: 0 }).catch((error) => {
    throw Object.assign(error, { position: undefined });
  });
}

/** Runs SQL that the server wrote itself, and returns the values of its first row, or none if it has no rows. */
export async function selectRow(
  session: Session,
  sql: string,
  format: Format,
  ...texts: string[]
): Promise<(Buffer | null)[]> {
  const query = await prepareOwn(session, sql);
  const result = query.bind(texts.map((text) => ({ format: 'text', value: Buffer.from(text) })));
  const formats = result.columns.map(() => format);
  const portal = new Portal(result, formats);
  try {
    const rows: Buffer[] = [];
    for await (const { bytes } of portal.forward(Infinity, session.interrupts.signal)) rows.push(...eachRow(bytes));
    return rows[0] ? valuesOf(rows[0]) : [];
  } finally {
    portal.close();
  }
}
