import type { Column, Format } from '../query/engine/interface.ts';
import * as backend from '../wire/backend.ts';
import { sqlError } from '../wire/errors.ts';
import type { Bind, FrontendMessage } from '../wire/frontend.ts';
import { parameterToUtf8, rowsFromUtf8 } from '../wire/transcode.ts';
import type { Command } from './commands/command.ts';
import { parseCommands } from './commands/parse.ts';
import { plan } from './plan.ts';
import { type Action, Portal, type Result } from './portal.ts';
import type { Bound } from './portals.ts';
import { Prepared } from './prepared.ts';
import { prepareQuery } from './queries.ts';
import type { Session } from './session.ts';

/** Answers one message, up to but not including ReadyForQuery. */
export function answer(session: Session, message: FrontendMessage): Promise<void> | void {
  const { connection, statements, portals } = session;
  switch (message.kind) {
    case 'query':
      return query(session, message.sql);
    case 'parse':
      return withTimeout(session, () => parse(session, message.name, message.sql, message.parameterTypes));
    case 'bind':
      return withTimeout(session, () => bind(session, message));
    case 'describe':
      if (message.target === 'statement') return withTimeout(session, () => describeStatement(session, message.name));
      return describePortal(session, portals.get(message.name, 'portal'));
    case 'execute':
      return withTimeout(session, () =>
        execute(session, message.portal, message.maxRows > 0 ? message.maxRows : Infinity),
      );
    case 'close':
      (message.target === 'statement' ? statements : portals).close(message.name);
      return connection.send(backend.closeComplete);
    case 'flush':
      return connection.flush();
    // As in Postgres, COPY messages are ignored: a client may send them before it reads our refusal.
    case 'copy':
    case 'sync':
      return;
  }
}

function withTimeout<T>(session: Session, work: () => Promise<T>): Promise<T> {
  return session.interrupts.within(session.settings.timeout('statement_timeout'), work);
}

/** Splits a text into commands. As in Postgres, a syntax error anywhere in the text stops all of it. */
async function commandsIn(session: Session, sql: string): Promise<readonly Command[]> {
  session.query = sql;
  const commands = await session.workOn(sql, (signal) => parseCommands(sql, signal));
  for (const command of commands) {
    if (command.kind !== 'query' || !command.unparsed) continue;
    await prepareQuery(session, new Prepared(command, sql), command.query).catch((error) => {
      if (error.code === '42601') throw error;
    });
  }
  return commands.length > 0 ? commands : [{ kind: 'empty' }];
}

async function query(session: Session, sql: string): Promise<void> {
  session.statements.close('');
  const commands = await withTimeout(session, () => commandsIn(session, sql));
  for (const [index, command] of commands.entries()) {
    // A long script of quick statements must not keep other sessions waiting.
    if (index % 256 === 255) await new Promise(setImmediate);
    if (commands.length > 1 && session.status === 'I') session.transaction.extent = 'several';
    await withTimeout(session, async () => {
      const planned = await plan(session, new Prepared(command, sql));
      if (planned.parameterTypes.length > 0) throw sqlError('42P02', 'there is no parameter $1');
      const bound = toBound(await planned.bind([]), planned.formats ?? []);
      session.portals.add('', bound);
      if (bound instanceof Portal) describePortal(session, bound);
      await execute(session, '', Infinity);
      session.portals.close('');
    });
  }
}

async function parse(session: Session, name: string, sql: string, types: readonly number[]): Promise<void> {
  if (!name) session.statements.close(name);
  const [command, another] = await commandsIn(session, sql);
  if (!command || another) throw sqlError('42601', 'cannot insert multiple commands into a prepared statement');
  const prepared = new Prepared(command, sql, types);
  // FETCH and EXECUTE are planned later, because the cursor or statement that they name need not exist yet.
  if (command.kind !== 'fetch' && command.kind !== 'execute') await plan(session, prepared);
  session.statements.add(name, prepared);
  session.connection.send(backend.parseComplete);
}

async function bind(session: Session, message: Bind): Promise<void> {
  const prepared = session.statements.get(message.statement);
  session.query = prepared.text;
  const planned = await plan(session, prepared);
  const { parameterTypes: types } = planned;
  const { values } = message;
  if (values.length !== types.length) {
    const statement = `prepared statement "${message.statement}"`;
    throw sqlError(
      '08P01',
      `bind message supplies ${values.length} parameters, but ${statement} requires ${types.length}`,
    );
  }
  const parameters = expandFormats(message.parameterFormats, values.length, 'parameter').map((format, index) => {
    const value = values[index] ?? null;
    return { format, value: value && parameterToUtf8(value, format, types[index] ?? 0, session.settings.encoding) };
  });
  if (parameters.length > 0) await planned.check?.(parameters);
  session.portals.add(message.portal, toBound(await planned.bind(parameters), message.resultFormats));
  session.connection.send(backend.bindComplete);
}

function toBound(work: Result | Action, formats: readonly Format[]): Bound {
  return typeof work === 'function' ? work : new Portal(work, expandFormats(formats, work.columns.length, 'result'));
}

/** Gives each value a format. In a Bind message, no format means text, and a single one applies to all. */
function expandFormats(formats: readonly Format[], count: number, what: string): readonly Format[] {
  if (formats.length <= 1) return new Array<Format>(count).fill(formats[0] ?? 'text');
  if (formats.length === count) return formats;
  throw sqlError('08P01', `bind message has ${formats.length} ${what} formats, but ${count} are needed`);
}

async function describeStatement(session: Session, name: string): Promise<void> {
  const { parameterTypes, columns } = await plan(session, session.statements.get(name));
  session.connection.send(backend.parameterDescription(parameterTypes));
  describeRows(session, columns, []);
}

function describePortal(session: Session, bound: Bound): void {
  if (bound instanceof Portal) describeRows(session, bound.result.columns, bound.formats);
  else describeRows(session, undefined, []);
}

function describeRows(session: Session, columns: readonly Column[] | undefined, formats: readonly Format[]): void {
  session.connection.send(
    columns ? backend.rowDescription(columns, formats, session.settings.encoding) : backend.noData,
  );
}

async function execute(session: Session, name: string, maxRows: number): Promise<void> {
  const { connection, interrupts, settings, portals } = session;
  const bound = portals.get(name, 'portal');
  if (!(bound instanceof Portal)) {
    portals.close(name);
    const tag = await bound();
    return connection.send(tag ? backend.commandComplete(tag) : backend.emptyQueryResponse);
  }
  session.transaction.requireUnfailed();
  const { tag, columns } = bound.result;
  let sent = 0;
  for await (const { count, bytes } of bound.forward(maxRows, interrupts.signal)) {
    await connection.stream(rowsFromUtf8(bytes, bound.formats, columns, settings.encoding), interrupts.signal);
    sent += count;
  }
  if (sent === maxRows) return connection.send(backend.portalSuspended);
  connection.send(backend.commandComplete(tag === 'SELECT' || tag === 'FETCH' ? `${tag} ${sent}` : tag));
}
