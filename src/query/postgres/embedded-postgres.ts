import { memoizeWeakly } from '../../collections/memoize.ts';
import { unlessAborted } from '../../concurrency/waiting.ts';
import { pagingOf, relationBytes } from '../../replica/pages.ts';
import { servedTables } from '../../replica/served-tables.ts';
import type { ReplicaTable, ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { eachRow, type TextRow, textsOf } from '../../wire/data-rows.ts';
import type { AccessFailure } from '../access/rules.ts';
import type { TableCache } from '../cache/table-cache.ts';
import { warmTable } from '../cache/warming.ts';
import type { Bindings, Rows, SessionState } from '../engine/interface.ts';
import { type BridgeChannel, markWanted } from './bridge-channel.ts';
import type { DatabaseSchema } from './database-schema.ts';
import type { BorrowedExecutor, ExecutorPurpose, Executors } from './executors.ts';
import { answer } from './facts.ts';
import type { PostgresInstance, StatementListener } from './instance.ts';
import { isPacked } from './packed-tree.ts';
import { Playback } from './playback.ts';
import type { Analysis, BoundStatement, PushdownQuestion, SessionContext, TableSize } from './requests.ts';

export type { BoundStatement, TableLoad } from './requests.ts';

/** What the `EmbeddedPostgres` objects of all versions share. */
export interface InstanceProvider {
  readonly executors: Executors;
  readonly store: ObjectStore;
  readonly tableCache: TableCache | undefined;
  withAnalyser<T>(databaseSchema: DatabaseSchema, call: (analyser: PostgresInstance) => Promise<T>): Promise<T>;
}

/** A parameter is either text or a value as a client bound it. */
export type Parameter = string | null | (Bindings['parameters'][number] & { readonly typeId: number });

/** A longer statement may take seconds to analyse, so it goes to an executor, where it holds up no login. */
const longestOnAnalyser = 10_000;
const longestParametersOnAnalyser = 100_000;

/** Cancelled work gets this long to end by itself, since stopping an executor means starting another. */
const graceMilliseconds = 250;

/** An unchanged table has the same size object in every version, so an instance can be sent only the others. */
const sizeOf = memoizeWeakly((table: ReplicaTable): TableSize => {
  const { schema, name, rows, unpopulated, archive = false } = table;
  const { pages } = pagingOf(table);
  return { schema, name, rows, bytes: relationBytes(table), pages, populated: !unpopulated, archive };
});

/** The embedded Postgres as it is for one replica version: its definitions and no rows. */
export class EmbeddedPostgres {
  readonly sizes: readonly TableSize[];

  constructor(
    private readonly instances: InstanceProvider,
    private readonly version: ReplicaVersion,
    /** This stays the same object while the definitions and their OIDs stay the same, so it can be a key for caches. */
    readonly databaseSchema: DatabaseSchema,
  ) {
    this.sizes = Array.from(servedTables(version).values(), sizeOf);
  }

  /** Parses, analyses and describes one statement under the session's settings. */
  async analyse(
    sql: string,
    parameterTypes: readonly number[],
    session: SessionState,
    signal = new AbortController().signal,
  ): Promise<Analysis> {
    const call = (instance: PostgresInstance): Promise<Analysis> =>
      instance.call('analyse', [sql, parameterTypes, this.sessionContext(session)]);
    if (sql.length <= longestOnAnalyser) return this.instances.withAnalyser(this.databaseSchema, call);
    return this.onExecutor('statement', session, signal, call);
  }

  /** Simplifies a tree as `analyse` does. A packed one would hold up the analyser, and stays as it is. */
  async simplify(tree: string, session: SessionState): Promise<Pick<Analysis, 'tree' | 'unsimplified'>> {
    if (isPacked(tree)) return { tree };
    return this.instances.withAnalyser(this.databaseSchema, (analyser) =>
      analyser.call('simplify', [tree, this.sessionContext(session)]),
    );
  }

  /**
   * Runs our own quick SQL as the owner of the database, under the canonical settings or else a session's. It runs on the
   * analyser, unless its parameters are long.
   */
  async inspect(
    sql: string,
    parameters: readonly Parameter[],
    session?: SessionState,
    signal = new AbortController().signal,
  ): Promise<TextRow[]> {
    const run = runOf(sql, parameters);
    const context = this.sessionContext(session);
    const length = run.bindings.parameters.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
    const batches = await (length <= longestParametersOnAnalyser
      ? this.onAnalyser(run, context, true)
      : this.onExecutor('bridge', session, signal, (executor) => gatherRows(executor, run, context, true)));
    return batches.flatMap(textRows);
  }

  /**
   * Runs a statement on the analyser, without waiting for an executor. It must be sure to end at once and to have no
   * effects.
   */
  async *runAtOnce(run: BoundStatement, session: SessionState): AsyncGenerator<Rows, void> {
    yield* await this.onAnalyser(run, this.sessionContext(session), false);
  }

  /** Runs a statement as the session: unprivileged, read-only and rolled back. An abort throws the signal's reason. */
  async *run(
    { answerPushdown, ...statement }: BoundStatement & { answerPushdown?(question: PushdownQuestion): unknown },
    session: SessionState,
    signal: AbortSignal,
    purpose: ExecutorPurpose = 'statement',
  ): AsyncGenerator<Rows, void> {
    const lease = await this.executor(purpose, session, signal);
    const run = { ...statement, pushesDown: answerPushdown !== undefined };
    const playback = this.playback(lease, session, answerPushdown);
    yield* playback.play(
      lease.instance.call('execute', [run, this.sessionContext(session), false], playback),
      session,
      signal,
    );
  }

  /**
   * Lends an executor to a DuckDB query for a short while, during which it evaluates bridged calls as the session.
   * Returns false if the channel is optional and no executor is free.
   */
  async serveBridge(
    { port, state }: BridgeChannel,
    isOptional: boolean,
    session: SessionState,
    signal: AbortSignal,
  ): Promise<boolean> {
    const lease = isOptional ? this.spareExecutor() : await this.executor('bridge', session, signal);
    if (!lease) return false;
    lease.onWanted = () => markWanted(state);
    // Others may be waiting already.
    this.instances.executors.balance();
    const playback = this.playback(lease, session);
    const serving = lease.instance.call('serveBridge', [port, state, this.sessionContext(session)], playback);
    // The results go over the channel, so there are only effects to play, and no rows.
    await playback.play(serving, session, signal).next();
    return true;
  }

  /** Returns the statements of the access file that do not fit this version. */
  accessFailures(): Promise<readonly AccessFailure[]> {
    return this.instances.withAnalyser(this.databaseSchema, (analyser) => analyser.call('accessFailures', []));
  }

  /** See `ReplicaSnapshot.setting`. */
  async setting(name: string, value: string | null, session: SessionState): Promise<string> {
    const context = this.sessionContext(session);
    const rows = await (value === null
      ? this.onAnalyser(
          runOf('SELECT pg_catalog.current_setting($1)', [name]),
          { ...context, settings: this.defaults },
          false,
        )
      : this.onAnalyser(runOf('SELECT pg_catalog.set_config($1, $2, true)', [name, value]), context, false));
    return rows.flatMap(textRows)[0]?.[0] ?? '';
  }

  private get defaults(): Map<string, string> {
    return new Map([['search_path', '"$user", public'], ...Object.entries(this.databaseSchema.settings)]);
  }

  private playback(
    lease: BorrowedExecutor,
    session: SessionState,
    answerPushdown?: (question: PushdownQuestion) => unknown,
  ): Playback {
    const { version, instances } = this;
    return new Playback(lease, {
      answer: (question) =>
        typeof question === 'string' ? answer(question, session, version, instances) : answerPushdown?.(question),
      warm: (table, signal) => warmTable(instances.tableCache, version, table, signal),
    });
  }

  private sessionContext(session?: SessionState): SessionContext {
    const now = Date.now();
    const {
      pid = 0,
      user,
      isRestricted = false,
      definer,
      transactionStart = now,
      statementStart = now,
    } = session ?? {};
    const settings = new Map(session ? [...this.defaults, ...session.settings] : Object.entries(canonicalSettings));
    return { pid, user, isRestricted, definer, settings, transactionStart, statementStart };
  }

  private async executor(
    purpose: ExecutorPurpose,
    session: SessionState | undefined,
    signal: AbortSignal,
  ): Promise<BorrowedExecutor> {
    const suits = (instance: PostgresInstance): boolean => instance.bindLocale(this.databaseSchema.locale);
    const acquiring = this.instances.executors.acquire(signal, suits, purpose);
    // A bridged call is one of many in a query that is already running.
    const lease = await (purpose === 'bridge' || !session ? acquiring : session.waitFor('Executor', acquiring));
    void lease.instance.useSchema(this.databaseSchema, this.sizes);
    return lease;
  }

  private spareExecutor(): BorrowedExecutor | undefined {
    const lease = this.instances.executors.acquireSpare((instance) => instance.bindLocale(this.databaseSchema.locale));
    void lease?.instance.useSchema(this.databaseSchema, this.sizes);
    return lease;
  }

  /** Makes one call on an executor. Postgres cannot be interrupted there, so an abort stops the executor. */
  private async onExecutor<T>(
    purpose: ExecutorPurpose,
    session: SessionState | undefined,
    signal: AbortSignal,
    call: (executor: PostgresInstance) => Promise<T>,
  ): Promise<T> {
    const lease = await this.executor(purpose, session, signal);
    const result = call(lease.instance).finally(() => lease.release());
    return unlessAborted(result, signal).catch((error) => {
      const timer = setTimeout(() => lease.instance.stop(), graceMilliseconds);
      void result.catch(() => undefined).then(() => clearTimeout(timer));
      throw error;
    });
  }

  private onAnalyser(run: BoundStatement, session: SessionContext, privileged: boolean): Promise<Rows[]> {
    return this.instances.withAnalyser(this.databaseSchema, (analyser) =>
      gatherRows(analyser, run, session, privileged),
    );
  }
}

/** Runs a statement that has no effects but its rows, and returns them all. */
async function gatherRows(
  instance: PostgresInstance,
  run: BoundStatement,
  session: SessionContext,
  privileged: boolean,
): Promise<Rows[]> {
  const batches: Rows[] = [];
  const listener: StatementListener = {
    take: (effects) => batches.push(...effects.flatMap((effect) => (effect.kind === 'rows' ? effect.rows : []))),
    answer: (question) => (question === 'room' ? true : null),
  };
  await instance.call('execute', [run, session, privileged], listener);
  return batches;
}

function runOf(sql: string, parameters: readonly Parameter[]): BoundStatement {
  const typed = parameters.map((parameter) =>
    typeof parameter === 'object' && parameter !== null
      ? parameter
      : { typeId: 0, format: 'text' as const, value: parameter === null ? null : new TextEncoder().encode(parameter) },
  );
  return { sql, parameterTypes: typed.map(({ typeId }) => typeId), bindings: { parameters: typed, resultFormats: [] } };
}

function textRows({ bytes }: Rows): TextRow[] {
  return Array.from(eachRow(bytes), textsOf);
}
