import type { Column, ReplicaSnapshot, SessionState, Statement } from '../query/engine/interface.ts';
import { DatabaseError, sqlError } from '../wire/errors.ts';
import type { Command, SqlText } from './commands/command.ts';

interface Analysed {
  readonly statement: Statement;
  /** The version's number and time. */
  readonly version: string;
  readonly rules: ReplicaSnapshot['rules'];
  readonly settings: SessionState['settings'];
}

/** A prepared command. The engine's statement for its query is kept until the version, the rules or a setting change. */
export class Prepared {
  private analysed: Analysed | undefined;

  constructor(
    readonly command: Command,
    /** The whole text that the client sent, for pg_stat_activity. */
    readonly text: string,
    readonly declaredTypes: readonly number[] = [],
  ) {}

  async statement(
    { sql, offset }: SqlText,
    snapshot: ReplicaSnapshot,
    state: SessionState,
    signal: AbortSignal,
  ): Promise<Statement> {
    const old = this.analysed;
    const { rules } = snapshot;
    const version = `${snapshot.version} ${snapshot.publishedAt}`;
    if (old?.version === version && old.rules === rules && old.settings === state.settings) return old.statement;
    // The parameter types must not change, because the client encodes values by the types that it was first told.
    const types = old?.statement.parameterTypes ?? this.declaredTypes;
    const statement = await snapshot.prepare(sql, types, state, signal).catch((error) => {
      if (!(error instanceof DatabaseError && error.position && offset)) throw error;
      throw sqlError(error.code ?? 'XX000', error.message, {
        ...error,
        position: `${Number(error.position) + offset}`,
      });
    });
    if (old && !sameColumns(old.statement.columns, statement.columns)) {
      // Drivers know this error by its routine, and prepare again.
      throw sqlError('0A000', 'cached plan must not change result type', { routine: 'RevalidateCachedQuery' });
    }
    this.analysed = { statement, version, rules, settings: state.settings };
    return statement;
  }
}

function sameColumns(left: readonly Column[], right: readonly Column[]): boolean {
  return (
    left.length === right.length &&
    left.every(({ name, typeId }, i) => name === right[i]?.name && typeId === right[i].typeId)
  );
}

/** A session's prepared statements. Parse and PREPARE share one set of names. */
export class PreparedStatements {
  private readonly byName = new Map<string, Prepared>();

  get(name: string): Prepared {
    const prepared = this.byName.get(name);
    if (prepared) return prepared;
    throw sqlError(
      '26000',
      name ? `prepared statement "${name}" does not exist` : 'unnamed prepared statement does not exist',
      {
        routine: 'FetchPreparedStatement',
      },
    );
  }

  add(name: string, prepared: Prepared): void {
    if (name && this.byName.has(name)) throw sqlError('42P05', `prepared statement "${name}" already exists`);
    this.byName.set(name, prepared);
  }

  close(name: string): void {
    this.byName.delete(name);
  }

  closeNamed(): void {
    for (const name of this.byName.keys()) if (name) this.byName.delete(name);
  }
}
