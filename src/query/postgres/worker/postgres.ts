import type { MessagePort } from 'node:worker_threads';
import { sqlError } from '../../../wire/errors.ts';
import type { AccessFailure } from '../../access/rules.ts';
import type { DatabaseSchema } from '../database-schema.ts';
import { writeImageFile } from '../image-file.ts';
import type {
  Analysis,
  BoundStatement,
  Calls,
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
import { Collations, startLocale } from './collations.ts';
import type { Effects } from './effects.ts';
import { dataFolder, readFiles } from './files.ts';
import { Migration, vacuum } from './migration.ts';
import { MoneyLocale } from './money.ts';
import { Privileges } from './privileges.ts';
import { Pushdown } from './pushdown.ts';
import { Relations } from './relations.ts';
import { ownSettings, Sessions } from './sessions.ts';
import { Simplifier } from './simplify/simplifier.ts';
import { StatementAnalyser } from './statement-analyser.ts';
import { StatementRunner } from './statement-runner.ts';
import { Trees } from './trees.ts';

/**
 * Serves the main thread's calls to one embedded Postgres, in that instance's worker. It keeps the installed schema up to
 * date, and passes statements on to `StatementAnalyser` and `StatementRunner`.
 */
export class Postgres implements Calls {
  private readonly sessions: Sessions;
  private readonly relations: Relations;
  private readonly collations: Collations;
  private readonly money: MoneyLocale;
  private readonly privileges: Privileges;
  private readonly simplifier: Simplifier;
  private readonly analyser: StatementAnalyser;
  private readonly runner: StatementRunner;
  private migration: Migration | undefined;
  private vacuumedAt: number;

  constructor(
    private readonly backend: Backend,
    private readonly database: string,
    private schema: InstalledSchema,
    effects: Effects,
    ask: (question: Question) => unknown,
  ) {
    this.sessions = new Sessions(backend);
    this.relations = new Relations(backend);
    this.vacuumedAt = backend.counter('transaction');
    this.collations = new Collations(backend);
    this.money = new MoneyLocale(backend);
    backend.query('UPDATE pg_database SET datname = $1', database);
    const trees = new Trees(backend);
    this.privileges = new Privileges(backend, trees);
    this.simplifier = new Simplifier(backend, trees, this.privileges);
    const { sessions, relations, privileges } = this;
    const pushdown = new Pushdown(backend, trees, relations, privileges, ask);
    this.analyser = new StatementAnalyser(backend, sessions, relations, privileges, trees, this.simplifier);
    this.runner = new StatementRunner(backend, sessions, relations, privileges, pushdown, effects, ask);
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

  accessFailures(): readonly AccessFailure[] {
    return this.schema.access?.failures ?? [];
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
    return this.analyser.analyse(sql, parameterTypes, session, this.migration);
  }

  simplify(tree: string, session: SessionContext): Pick<Analysis, 'tree' | 'unsimplified'> {
    return this.analyser.simplify(tree, session);
  }

  execute(statement: BoundStatement, session: SessionContext, privileged: boolean): void {
    this.runner.execute(statement, session, privileged);
  }

  serveBridge(port: MessagePort, state: Int32Array, session: SessionContext): void {
    this.runner.serveBridge(port, state, session);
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
      failures: applyAccessRules(this.backend, rules, settings.search_path),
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
