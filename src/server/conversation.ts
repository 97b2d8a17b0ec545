import type { Logger } from 'pino';
import * as backend from '../wire/backend.ts';
import { DatabaseError, sqlError } from '../wire/errors.ts';
import type { Frame } from '../wire/frames.ts';
import { decodeMessage } from '../wire/frontend.ts';
import { answer } from './messages.ts';
import type { Session } from './session.ts';

/** The message types Query, Sync and FunctionCall, which are answered with ReadyForQuery whatever happens. */
const closingTypes = 'QSF';

/** Answers a client's messages in turn, until the connection ends. A broken frame throws. */
export async function converse(session: Session, reportStatus: () => void): Promise<void> {
  const { connection, host } = session;
  /** After an error in the extended protocol, everything up to Sync is dropped. */
  let skipping = false;
  ready(session, reportStatus);
  for (let frame = await receive(session); frame && frame.type !== 'X'; frame = await receive(session)) {
    if (skipping && frame.type !== 'S') continue;
    session.interrupts.reset();
    session.active ||= !'Hcdf'.includes(frame.type);
    if ('QPB'.includes(frame.type)) session.statementStart = Date.now();
    try {
      await answer(session, decodeMessage(frame, session.settings.encoding));
    } catch (error) {
      connection.send(backend.errorResponse(forClient(error, host.logger), 'ERROR', session.settings.encoding));
      connection.flush();
      if (session.status === 'I') session.endTransaction(false);
      else session.transaction.fail();
      skipping = true;
    }
    if (!closingTypes.includes(frame.type)) continue;
    skipping = false;
    ready(session, reportStatus);
  }
}

function ready(session: Session, reportStatus: () => void): void {
  if (session.status === 'I') session.endTransaction(true);
  session.active = false;
  reportStatus();
  session.connection.send(backend.readyForQuery(session.status));
  session.connection.flush();
  if (session.host.draining) void session.endIfIdle();
}

const idleLimits = {
  outside: { setting: 'idle_session_timeout', code: '57P05', cause: 'idle-session timeout' },
  inside: { setting: 'idle_in_transaction_session_timeout', code: '25P03', cause: 'idle-in-transaction timeout' },
};

function receive(session: Session): Promise<Frame | undefined> {
  const frame = session.connection.read(true, session.host.maxMessageSize);
  const { setting, code, cause } = idleLimits[session.status === 'I' ? 'outside' : 'inside'];
  const timeout = session.active ? 0 : session.settings.timeout(setting);
  if (!timeout) return frame;
  const timer = setTimeout(() => session.terminate(sqlError(code, `terminating connection due to ${cause}`)), timeout);
  return frame.finally(() => clearTimeout(timer));
}

/** The one place where a failure becomes a wire error. Anything but a DatabaseError is our own fault. */
export function forClient(error: unknown, logger: Logger): DatabaseError {
  if (error instanceof DatabaseError) return error;
  logger.error({ err: error }, 'A statement failed unexpectedly');
  return sqlError('XX000', error instanceof Error ? error.message : String(error));
}
