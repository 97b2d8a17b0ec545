import { createHash } from 'node:crypto';
import type { MessagePort } from 'node:worker_threads';
import { serialize } from 'pg-protocol';
import { Writer } from 'pg-protocol/dist/buffer-writer.js';
import type {
  BackendMessage,
  NoticeMessage,
  ParameterDescriptionMessage,
  RowDescriptionMessage,
} from 'pg-protocol/dist/messages.js';
import { longestTimer } from '../../../concurrency/waiting.ts';
import { type DatabaseError, sqlError } from '../../../wire/errors.ts';
import type { Misfit } from '../../access/rules.ts';
import type { Bindings, Column } from '../../engine/interface.ts';
import { type DatabaseSchema, incompleteSchemaCode } from '../database-schema.ts';
import { writeImageFile } from '../image-file.ts';
import { packTree } from '../packed-tree.ts';
import type {
  Analysis,
  BoundStatement,
  Calls,
  Effect,
  Image,
  InstalledSchema,
  MigrationProgress,
  Question,
  SessionContext,
  TableSize,
} from '../requests.ts';
import { backUpCatalogs, removeAccessRules } from './access-removal.ts';
import { applyAccessRules } from './access-rules.ts';
import type { Backend } from './backend.ts';
import { BridgeServer } from './bridge/server.ts';
import { Collations, startLocale } from './collations.ts';
import type { Effects } from './effects.ts';
import { dataFolder, readFiles } from './files.ts';
import { loadTable } from './load.ts';
import { Migration, vacuum } from './migration.ts';
import { MoneyLocale } from './money.ts';
import { Privileges } from './privileges.ts';
import { Pushdown } from './pushdown.ts';
import { Relations } from './relations.ts';
import { ownSettings, Sessions } from './sessions.ts';
import { Simplifier } from './simplify/simplifier.ts';
import { hintAtOpaqueType, refuseStandIns } from './stand-ins.ts';
import { Trees } from './trees.ts';

/** Serves the main thread's calls to one embedded Postgres. It lives in that instance's worker. */
export class Postgres implements Calls {
  private readonly sessions: Sessions;
  private readonly relations: Relations;
  private readonly collations: Collations;
  private readonly money: MoneyLocale;
  private readonly trees: Trees;
  private readonly privileges: Privileges;
  private readonly simplifier: Simplifier;
  private readonly pushdown: Pushdown;
  private bridge: BridgeServer | undefined;
  private migration: Migration | undefined;
  private vacuumedAt: number;

  constructor(
    private readonly backend: Backend,
    private readonly database: string,
    private schema: InstalledSchema,
    private readonly effects: Effects,
    private readonly ask: (question: Question) => unknown,
  ) {
    this.sessions = new Sessions(backend);
    this.relations = new Relations(backend);
    this.vacuumedAt = backend.counter('transaction');
    this.collations = new Collations(backend);
    this.money = new MoneyLocale(backend);
    backend.query('UPDATE pg_database SET datname = $1', database);
    this.trees = new Trees(backend);
    this.privileges = new Privileges(backend, this.trees);
    this.simplifier = new Simplifier(backend, this.trees, this.privileges);
    this.pushdown = new Pushdown(backend, this.trees, this.relations, this.privileges, ask);
  }

  adopt(databaseSchema: DatabaseSchema): string[] {
    const { warnings } = this.advance(Infinity);
    this.sessions.configure(ownSettings);
    const aboutMoney = this.money.adopt(databaseSchema.locale.money);
    const keptAccess = databaseSchema.digest === this.schema.databaseSchema.digest ? this.schema.access : undefined;
    if (!keptAccess) this.removeAccessRules();
    this.sessions.ownerName = databaseSchema.access?.owner;
    const migration = new Migration(this.backend, this.schema, databaseSchema);
    this.migration = migration;
    this.sessions.define(() => {
      this.schema = migration.run();
    });
    const refusals = this.sessions.configure(new Map(Object.entries(databaseSchema.settings)));
    this.sessions.configure(ownSettings);
    this.collations.adopt(databaseSchema.locale);
    this.schema = { ...this.schema, access: keptAccess ?? this.applyAccessRules() };
    this.privileges.enforce(databaseSchema.access !== undefined);
    this.simplifier.forgetFunctions();
    this.relations.refresh(this.schema.databaseSchema.partitionSets);
    const lacking = refusals.map((reason) => `Sessions lack a default of the source: ${reason}.`);
    return [...warnings, ...aboutMoney, ...migration.takeWarnings(), ...lacking];
  }

  advance(milliseconds: number): MigrationProgress {
    this.runDeferredSteps(milliseconds);
    return { isDone: this.migration?.isDone ?? true, warnings: this.migration?.takeWarnings() ?? [] };
  }

  misfits(): readonly Misfit[] {
    return this.schema.access?.misfits ?? [];
  }

  resize(sizes: readonly TableSize[]): void {
    this.runDeferredSteps();
    this.sessions.configure(ownSettings);
    this.relations.resize(sizes);
  }

  image(): Image {
    this.runDeferredSteps();
    // Without statistics, queries of a large catalog get slow plans.
    this.vacuumIfDue();
    this.sessions.configure(ownSettings);
    this.collations.declare(startLocale);
    this.backend.query('CHECKPOINT');
    const files = readFiles(this.backend.wasm.FS, dataFolder);
    this.collations.declare(this.schema.databaseSchema.locale);
    return { files, database: this.database, schema: this.schema };
  }

  saveImage(path: string): void {
    const image = this.image();
    try {
      writeImageFile(path, image);
    } catch (error) {
      throw sqlError('58030', (error as Error).message);
    }
  }

  /** Vacuums the dead rows that changed definitions and rolled-back loads leave, once per 100 transactions. */
  vacuumIfDue(): void {
    const { backend } = this;
    const transactions = (): number => backend.counter('transaction');
    if (transactions() - this.vacuumedAt < 100 || this.migration?.isDone === false) return;
    this.sessions.configure(ownSettings);
    vacuum(backend, 'VACUUM ANALYZE');
    this.vacuumedAt = transactions();
  }

  analyse(sql: string, parameterTypes: readonly number[], session: SessionContext): Analysis {
    try {
      return this.describe(sql, parameterTypes, session);
    } catch (error) {
      // The statement may need something that was deferred: an index, a sequence, a stand-in, or a partition's primary key
      // or its tie to its parent.
      const isMissing = ['42P01', '42803', '42804', '42846', '42883'].includes((error as DatabaseError).code ?? '');
      if (!isMissing || this.migration?.isDone !== false) throw error;
      throw schemaIsIncomplete();
    }
  }

  private describe(sql: string, parameterTypes: readonly number[], session: SessionContext): Analysis {
    const description = { parameterTypes, columns: [] as Column[] };
    const message = (message: BackendMessage): void => {
      if (message.name === 'rowDescription') description.columns = columnsOf(message as RowDescriptionMessage);
      if (message.name !== 'parameterDescription') return;
      description.parameterTypes = (message as ParameterDescriptionMessage).dataTypeIDs;
    };
    let tree = '<>';
    this.transact(session, false, () =>
      this.relations.watch([], () => {
        tree = this.trees.analyse(sql, parameterTypes, { message });
        this.privileges.check(tree);
      }),
    );
    if (this.migration?.mayChange(tree)) throw schemaIsIncomplete();
    refuseStandIns(this.backend, tree);
    const digest = createHash('sha256').update(tree).digest('base64url');
    return { ...description, digest, ...this.simplify(tree, session) };
  }

  simplify(tree: string, session: SessionContext): Pick<Analysis, 'tree' | 'unsimplified'> {
    const simplified = this.simplifier.simplify(tree, (work) => this.sessions.transact(session, false, work));
    const { unsimplified } = simplified;
    return { tree: packTree(simplified.tree), unsimplified: unsimplified && packTree(unsimplified) };
  }

  private transact(session: SessionContext, privileged: boolean, work: () => void, prepare?: () => void): void {
    try {
      this.sessions.transact(session, privileged, work, prepare);
    } catch (error) {
      hintAtOpaqueType(this.backend, error);
      throw error;
    }
  }

  execute(
    { sql, parameterTypes, bindings, load, pushesDown }: BoundStatement,
    session: SessionContext,
    privileged: boolean,
  ): void {
    const messages = [serialize.parse({ text: sql, types: [...parameterTypes] }), bind(bindings)];
    this.runAsSession(session, { privileged, load, pushesDown }, (run) => run(messages));
  }

  serveBridge(port: MessagePort, state: Int32Array, session: SessionContext): void {
    this.bridge ??= new BridgeServer(this.backend);
    const { backend, bridge, effects, privileges, sessions } = this;
    const prepare = (parse: Uint8Array): void => {
      const send = (): void => backend.send([parse, serialize.sync()]);
      if (privileges.isEnforced) sessions.withAllSchemas(send);
      else send();
    };
    this.runAsSession(session, { privileged: false }, (run) =>
      bridge.serve({ port, state }, { prepare, run, hasEffects: () => !effects.isEmpty }),
    );
  }

  /** Calls `work` in a transaction of the session. Each call of its `run` sends a Bind and executes that statement. */
  private runAsSession(
    session: SessionContext,
    { privileged, load = [], pushesDown }: Pick<BoundStatement, 'load' | 'pushesDown'> & { privileged: boolean },
    work: (run: (messages: readonly Uint8Array[]) => void) => void,
  ): void {
    const { backend, effects, sessions, pushdown } = this;
    const settings = new Map(session.settings);
    let seeded = false;
    const flushIfFull = (): void => {
      if (!effects.full) return;
      const isWanted = !this.relations.refused && this.ask('room');
      if (!isWanted) backend.cancel();
    };
    const emit = (effect: Effect): void => {
      effects.add(effect);
      flushIfFull();
    };
    const hostCalls: Record<string, (...values: string[]) => unknown> = {
      pid: () => session.pid,
      rows: (oid) => this.relations.size('rows', Number(oid)),
      bytes: (oid) => this.relations.size('bytes', oid ? Number(oid) : undefined),
      setting: (name) => settings.get(name),
      signal: (pid, action) =>
        emit({ kind: 'signal', pid: Number(pid), action: action === 'cancel' ? action : 'terminate' }),
      refuse: (message, hint) => this.relations.refuse(sqlError('0A000', message, { hint })),
      push_down: (id, args, result) => pushdown.run(id, args, Number(result)),
      pushed_batch: (result) => pushdown.nextBatch(Number(result)),
      warm: (schema, name) => emit({ kind: 'warm', schema, name }),
      seeded: () => {
        seeded = true;
      },
      set: (name, value, local) => {
        settings.set(name, value);
        emit({ kind: 'set', name, value, local: local === 'true' });
      },
      // The statement continues at once, so that the executor stays free. Its session does the waiting instead.
      sleep: (seconds) => {
        const milliseconds = Math.min(Math.max(Number(seconds) * 1000 || 0, 0), longestTimer);
        sessions.skipTime(Math.ceil(milliseconds));
        emit({ kind: 'sleep', milliseconds });
      },
    };
    const listener = {
      row: (bytes: Buffer): void => {
        effects.addRow(bytes);
        flushIfFull();
      },
      message: (message: BackendMessage): void => {
        if (message.name === 'notice') emit({ kind: 'notice', fields: { ...(message as NoticeMessage) } });
      },
      host: ([name = '', ...values]: readonly string[]): unknown =>
        name in hostCalls ? hostCalls[name]?.(...values) : this.ask(name as Question),
    };
    const run = (messages: readonly Uint8Array[]): void => {
      try {
        backend.send(messages, listener);
        sessions.pinTime(session.statementStart);
        this.privileges.withoutInternalCalls(() => backend.send([serialize.execute()], listener));
      } finally {
        backend.send([serialize.sync()]);
        // The buffered rows are dropped, so that the caller can load the missing table and start again.
        if (this.relations.refused) effects.take();
      }
    };
    const loadTables = (): void => {
      for (const table of this.relations.arrange(load)) {
        loadTable(backend, table, this.relations.sizeOf(table.relationId)?.archive ?? false);
      }
    };
    if (pushesDown) pushdown.forgetPlans();
    try {
      this.transact(
        session,
        privileged,
        () => this.relations.watch(load, () => (pushesDown ? pushdown.during(() => work(run)) : work(run))),
        load.length > 0 ? loadTables : undefined,
      );
    } finally {
      if (pushesDown) pushdown.forgetPlans();
      if (seeded) backend.query('SELECT tarndb.setseed($1)', Math.random());
    }
  }

  private removeAccessRules(): void {
    const { access, databaseSchema } = this.schema;
    if (!access) return;
    this.sessions.ownerName = databaseSchema.access?.owner;
    this.sessions.define(() => removeAccessRules(this.backend, access.backup));
  }

  /** The file may name any object, so none can be deferred. */
  private applyAccessRules(): InstalledSchema['access'] {
    const { access: rules, settings } = this.schema.databaseSchema;
    if (!rules) return undefined;
    this.runDeferredSteps();
    const access = this.sessions.define(() => ({
      backup: backUpCatalogs(this.backend),
      misfits: applyAccessRules(this.backend, rules, settings.search_path),
    }));
    this.sessions.configure(ownSettings);
    return access;
  }

  private runDeferredSteps(milliseconds = Infinity): void {
    const { migration } = this;
    if (!migration || migration.isDone) return;
    this.sessions.define(() => migration.advance(milliseconds));
    this.simplifier.forgetFunctions();
    if (!migration.isDone) return;
    this.sessions.configure(ownSettings);
    this.relations.refresh(this.schema.databaseSchema.partitionSets);
  }
}

function schemaIsIncomplete(): DatabaseError {
  return sqlError(incompleteSchemaCode, 'the statement needs a part of the schema that is still being built');
}

function columnsOf({ fields }: RowDescriptionMessage): Column[] {
  return fields.map((field) => ({
    name: field.name,
    tableId: field.tableID,
    columnId: field.columnID,
    typeId: field.dataTypeID,
    typeSize: field.dataTypeSize,
    typeModifier: field.dataTypeModifier,
  }));
}

/** Writes a Bind message. The one in pg-protocol cannot give each parameter and column its own format. */
function bind({ parameters, resultFormats }: Bindings): Buffer {
  const writer = new Writer().addCString('').addCString('').addInt16(parameters.length);
  for (const { format } of parameters) writer.addInt16(Number(format === 'binary'));
  writer.addInt16(parameters.length);
  for (const { value } of parameters) {
    writer.addInt32(value?.length ?? -1);
    if (value) writer.add(Buffer.from(value.buffer, value.byteOffset, value.length));
  }
  writer.addInt16(resultFormats.length);
  for (const format of resultFormats) writer.addInt16(Number(format === 'binary'));
  return writer.flush('B'.charCodeAt(0));
}
