import { sqlError } from '../wire/errors.ts';
import type { Command, TransactionCommand } from './commands/command.ts';
import type { Session } from './session.ts';

type SessionCommand =
  | TransactionCommand
  | Extract<Command, { kind: 'empty' | 'nothing' | 'set' | 'resetAll' | 'discardAll' | 'deallocate' | 'close' }>;

/** Carries out a command that only changes the session, and returns its command tag. */
export async function runSessionCommand(session: Session, command: SessionCommand): Promise<string | undefined> {
  const { transaction, settings, statements, portals } = session;
  switch (command.kind) {
    case 'empty':
      return undefined;
    case 'nothing':
      return command.tag;
    case 'begin':
      if (transaction.extent === 'block') session.warn('25001', 'there is already a transaction in progress');
      transaction.extent = 'block';
      await session.assign(command.modes, true);
      return command.tag;
    case 'commit':
    case 'rollback':
      return endBlock(session, command.kind, command.chain);
    case 'savepoint':
      transaction.savepoint(command.name);
      return 'SAVEPOINT';
    case 'release':
      transaction.release(command.name);
      return 'RELEASE';
    case 'rollbackTo':
      transaction.rollbackTo(command.name);
      return 'ROLLBACK';
    case 'set':
      if (command.local && transaction.extent === 'single') {
        session.warn('25P01', 'SET LOCAL can only be used in transaction blocks');
      }
      await session.assign(command.assignments, command.local);
      return command.tag;
    case 'resetAll':
      settings.resetAll();
      return 'RESET';
    case 'discardAll':
      if (transaction.extent !== 'single') throw sqlError('25001', 'DISCARD ALL cannot run inside a transaction block');
      settings.resetAll();
      settings.set('role', null, false);
      statements.closeNamed();
      portals.closeAll();
      return 'DISCARD ALL';
    // DEALLOCATE and CLOSE refuse an unknown name, unlike the protocol's Close message. `get` raises that error.
    case 'deallocate':
      if (command.name === undefined) {
        statements.closeNamed();
        return 'DEALLOCATE ALL';
      }
      statements.get(command.name);
      statements.close(command.name);
      return 'DEALLOCATE';
    case 'close':
      if (command.name === undefined) {
        portals.closeAll();
        return 'CLOSE CURSOR ALL';
      }
      portals.get(command.name, 'cursor');
      portals.close(command.name);
      return 'CLOSE CURSOR';
  }
}

function endBlock(session: Session, kind: 'commit' | 'rollback', chain: boolean): string {
  if (chain) session.transaction.requireBlock(`${kind.toUpperCase()} AND CHAIN`);
  if (session.status === 'I') session.warn('25P01', 'there is no transaction in progress');
  const commit = kind === 'commit' && session.status !== 'E';
  const { isolation } = session.settings;
  session.endTransaction(commit);
  if (chain) {
    session.transaction.extent = 'block';
    session.settings.set('transaction_isolation', isolation, true);
  }
  return commit ? 'COMMIT' : 'ROLLBACK';
}
