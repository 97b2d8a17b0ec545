import type { Column, Format } from '../query/engine/interface.ts';
import { dataRow } from '../wire/backend.ts';
import { sqlError } from '../wire/errors.ts';
import { runSessionCommand } from './actions.ts';
import type { Command, Declare, Fetch } from './commands/command.ts';
import { copyOut } from './copy.ts';
import { lockTables, setConstraints } from './name-checks.ts';
import { type Action, Portal, type Result } from './portal.ts';
import { Prepared } from './prepared.ts';
import { type Parameters, prepareOwn, prepareQuery, selectRow } from './queries.ts';
import type { Session } from './session.ts';

/** A command's parameters and columns under the session's present state, and the way to bind it. */
export interface CommandPlan {
  readonly parameterTypes: readonly number[];
  /** This is absent if the command returns no rows. */
  readonly columns?: readonly Column[];
  /** The result formats to use in the simple protocol, where the client cannot choose them. */
  readonly formats?: readonly Format[];
  /** Fails if a value is not one of its parameter's type. */
  check?(parameters: Parameters): Promise<void>;
  bind(parameters: Parameters): Result | Action | Promise<Result | Action>;
}

const textColumn = { tableId: 0, columnId: 0, typeId: 25, typeSize: -1, typeModifier: -1 };
const allowedAfterFailure = new Set<Command['kind']>(['commit', 'rollback', 'rollbackTo', 'empty']);

export async function plan(session: Session, prepared: Prepared): Promise<CommandPlan> {
  const { command, declaredTypes: parameterTypes } = prepared;
  if (!allowedAfterFailure.has(command.kind)) session.transaction.requireUnfailed();
  const action = (run: Action): CommandPlan => ({ parameterTypes, bind: () => run });
  switch (command.kind) {
    case 'refused':
      throw sqlError(command.code, command.message, { hint: command.hint });
    case 'query':
      return prepareQuery(session, prepared, command.query, command.tag);
    case 'show': {
      const value = session.settings.own(command.name);
      return value === undefined ? prepareQuery(session, prepared, command.query, 'SHOW') : show(command.name, value);
    }
    case 'prepare':
      return action(() => prepare(session, command, prepared.text));
    case 'execute':
      return { ...(await execute(session, command.name, command.values)), parameterTypes };
    case 'declare':
      return declare(session, prepared, command);
    case 'fetch':
      return { ...fetch(session, command), parameterTypes };
    case 'copy':
      return action(() => copyOut(session, command));
    case 'lock':
      return action(() => lockTables(session, command));
    case 'setConstraints':
      return action(() => setConstraints(session, command));
    case 'setFromCurrent':
      return action(async () => {
        const [value] = await selectRow(session, 'SELECT pg_catalog.current_setting($1)', 'text', command.name);
        return runSessionCommand(session, {
          ...command,
          kind: 'set',
          tag: 'SET',
          assignments: [[command.name, `${value}`]],
        });
      });
    default:
      return action(() => runSessionCommand(session, command));
  }
}

function show(name: string, value: string): CommandPlan {
  const result: Result = {
    tag: 'SHOW',
    columns: [{ name, ...textColumn }],
    async *start() {
      yield { count: 1, bytes: dataRow([Buffer.from(value)]) };
    },
  };
  return { parameterTypes: [], columns: result.columns, bind: () => result };
}

async function prepare(
  session: Session,
  { name, types, query }: Command & { kind: 'prepare' },
  text: string,
): Promise<string> {
  const casts = types.map((type, index) => cast(`$${index + 1}`, type));
  const declared = types.length > 0 ? (await prepareOwn(session, `SELECT ${casts}`)).parameterTypes : [];
  const prepared = new Prepared({ kind: 'query', tag: 'SELECT', query }, text, declared);
  await plan(session, prepared);
  session.statements.add(name, prepared);
  return 'PREPARE';
}

/**
 * Plans EXECUTE. The engine evaluates the arguments in a query of their own, and the results are bound as parameters.
 */
async function execute(session: Session, name: string, values: readonly string[]): Promise<CommandPlan> {
  const prepared = session.statements.get(name);
  if (prepared.command.kind === 'execute') throw sqlError('0A000', 'EXECUTE of an EXECUTE is not supported');
  const target = await plan(session, prepared);
  const types = target.parameterTypes;
  async function bind(): Promise<Result | Action> {
    if (types.length === 0) return target.bind([]);
    if (types.length !== values.length) {
      const detail = `Expected ${types.length} parameters but got ${values.length}.`;
      throw sqlError('42601', `wrong number of parameters for prepared statement "${name}"`, { detail });
    }
    const lookups = types.map((type) => `pg_catalog.format_type(${type}, -1)`);
    const names = await selectRow(session, `SELECT ${lookups}`, 'text');
    const casts = values.map((sql, index) => cast(sql, `${names[index]}`));
    const row = await selectRow(session, `SELECT ${casts}`, 'binary');
    return target.bind(types.map((_, index) => ({ format: 'binary', value: row[index] ?? null })));
  }
  return { ...target, check: undefined, bind };
}

/** Builds a cast from pieces of the client's text. The line breaks end any `--` comment that a piece ends with. */
function cast(value: string, type: string): string {
  return `CAST((${value}\n) AS ${type}\n)`;
}

async function declare(session: Session, prepared: Prepared, command: Declare): Promise<CommandPlan> {
  const query = await prepareQuery(session, prepared, command.query);
  const formats = query.columns.map((): Format => (command.binary ? 'binary' : 'text'));
  return {
    parameterTypes: query.parameterTypes,
    check: query.check,
    bind: (parameters) => async () => {
      if (!command.hold && session.transaction.extent !== 'several') session.transaction.requireBlock('DECLARE CURSOR');
      session.portals.add(command.name, new Portal(query.bind(parameters), formats, command));
      return 'DECLARE CURSOR';
    },
  };
}

function fetch(session: Session, command: Fetch): Omit<CommandPlan, 'parameterTypes'> {
  const cursor = session.portals.get(command.name, 'cursor');
  if (!(cursor instanceof Portal)) throw sqlError('55000', `portal "${command.name}" returns no rows`);
  const { columns } = cursor.result;
  const start: Result['start'] = (formats, signal) => cursor.fetch(command, formats, signal);
  if (!command.move) return { columns, formats: cursor.formats, bind: () => ({ tag: 'FETCH', columns, start }) };
  return { bind: () => async () => `MOVE ${await cursor.move(command, session.interrupts.signal)}` };
}
