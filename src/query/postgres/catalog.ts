import { pagingOf, relationBytes } from '../../replica/pages.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { canonicalSettings } from '../../types/stored.ts';
import { eachRow, type TextRow, textsOf } from '../../wire/data-rows.ts';
import type { Bindings, Rows, SessionState } from '../statement.ts';
import type { Executors, Lease } from './executors.ts';
import { answer } from './facts.ts';
import type { Audience, Instance } from './instance.ts';
import type { Layout } from './layout.ts';
import { Playback } from './playback.ts';
import type { Analysis, Run, Session, TableSize } from './requests.ts';

export type { Run, TableLoad } from './requests.ts';

/** What the catalogs of all versions share. */
export interface Instances {
  readonly executors: Executors;
  readonly store: ObjectStore;
  withAnalyser<T>(layout: Layout, call: (analyser: Instance) => Promise<T>): Promise<T>;
}

/** Text, or a value as a client bound it. */
export type Parameter = string | null | (Bindings['parameters'][number] & { readonly typeId: number });

/** A longer statement may take seconds to analyse, so it goes to an executor, where it holds up no login. */
const longestOnAnalyser = 10_000;

/** The embedded Postgres as it is for one replica version: its definitions and no rows. */
export class Catalog {
  private readonly sizes: readonly TableSize[];

  constructor(
    private readonly instances: Instances,
    private readonly version: ReplicaVersion,
    /** The same object for as long as the definitions and their OIDs stay the same: a key for caches. */
    readonly layout: Layout,
  ) {
    this.sizes = version.tables.map((table) => {
      const { schema, name, rows, unpopulated, archive = false } = table;
      const { pages } = pagingOf(table);
      return { schema, name, rows, bytes: relationBytes(table), pages, populated: !unpopulated, archive };
    });
  }

  /** Parses, analyses and describes one statement under the session's settings. */
  async analyse(sql: string, parameterTypes: readonly number[], session: SessionState): Promise<Analysis> {
    const call = (instance: Instance): Promise<Analysis> =>
      instance.call('analyse', [sql, parameterTypes, this.pose(session)]);
    if (sql.length <= longestOnAnalyser) return this.instances.withAnalyser(this.layout, call);
    const lease = await this.executor(new AbortController().signal);
    return call(lease.instance).finally(() => lease.release());
  }

  /** Runs our own quick SQL on the analyser, as its owner, under the canonical settings or else a session's. */
  async inspect(sql: string, parameters: readonly Parameter[], session?: SessionState): Promise<TextRow[]> {
    return (await this.onAnalyser(runOf(sql, parameters), this.pose(session), true)).flatMap(textRows);
  }

  /** Runs a statement that is sure to end at once and to have no effects. It need not wait for an executor. */
  async *runAtOnce(run: Run, session: SessionState): AsyncGenerator<Rows, void> {
    yield* await this.onAnalyser(run, this.pose(session), false);
  }

  /** Runs a statement as the session: unprivileged, read-only and rolled back. An abort throws the signal's reason. */
  async *run(run: Run, session: SessionState, signal: AbortSignal): AsyncGenerator<Rows, void> {
    const lease = await this.executor(signal);
    const playback = new Playback(lease, (question) => answer(question, session, this.version, this.instances.store));
    yield* playback.play(lease.instance.call('execute', [run, this.pose(session), false], playback), session, signal);
  }

  /** As `run`, for our own SQL with a small result. */
  async evaluate(
    sql: string,
    parameters: readonly string[],
    session: SessionState,
    signal: AbortSignal,
  ): Promise<TextRow[]> {
    const batches: Rows[] = [];
    for await (const rows of this.run(runOf(sql, parameters), session, signal)) batches.push(rows);
    return batches.flatMap(textRows);
  }

  /** See `Snapshot.setting`. */
  async setting(name: string, value: string | null, session: SessionState): Promise<string> {
    const posed = this.pose(session);
    const rows = await (value === null
      ? this.onAnalyser(
          runOf('SELECT pg_catalog.current_setting($1)', [name]),
          { ...posed, settings: this.defaults },
          false,
        )
      : this.onAnalyser(runOf('SELECT pg_catalog.set_config($1, $2, true)', [name, value]), posed, false));
    return rows.flatMap(textRows)[0]?.[0] ?? '';
  }

  private get defaults(): Map<string, string> {
    return new Map([['search_path', '"$user", public'], ...Object.entries(this.layout.settings)]);
  }

  private pose(session?: SessionState): Session {
    const now = Date.now();
    const { pid = 0, user, transactionStart = now, statementStart = now } = session ?? {};
    const settings = new Map(session ? [...this.defaults, ...session.settings] : Object.entries(canonicalSettings));
    return { pid, user, settings, transactionStart, statementStart };
  }

  private async executor(signal: AbortSignal): Promise<Lease> {
    const lease = await this.instances.executors.acquire(signal, (instance) => instance.dedicate(this.layout.locale));
    void lease.instance.hold(this.layout, this.sizes);
    return lease;
  }

  private async onAnalyser(run: Run, session: Session, privileged: boolean): Promise<Rows[]> {
    const batches: Rows[] = [];
    const audience: Audience = {
      take: (effects) => batches.push(...effects.flatMap((effect) => (effect.kind === 'rows' ? effect.rows : []))),
      answer: (question) => (question === 'room' ? true : null),
    };
    await this.instances.withAnalyser(this.layout, (analyser) =>
      analyser.call('execute', [run, session, privileged], audience),
    );
    return batches;
  }
}

function runOf(sql: string, parameters: readonly Parameter[]): Run {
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
