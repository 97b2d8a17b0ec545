import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import type { Logger } from 'pino';
import type { Definition } from '../../replica/definitions.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { DatabaseError } from '../../wire/errors.ts';
import type { AccessRules } from '../access/rules.ts';
import type { TableCache } from '../cache/table-cache.ts';
import { MemoryBudget } from '../resources/memory-budget.ts';
import {
  type DatabaseSchema,
  DatabaseSchemas,
  emptyDatabaseSchema,
  incompleteSchemaCode,
  localeWarnings,
} from './database-schema.ts';
import { EmbeddedPostgres, type InstanceProvider } from './embedded-postgres.ts';
import { Executors } from './executors.ts';
import { ImageCache } from './image-cache.ts';
import { type InstanceOptions, PostgresInstance, stopped } from './instance.ts';
import type { Image, TableSize } from './requests.ts';
import { checkBuild } from './worker/structs.ts';

export interface PostgresInstancesOptions {
  readonly logger: Logger;
  readonly database: string;
  readonly store: ObjectStore;
  readonly budget?: MemoryBudget;
  /** The folder in which a large schema is kept between runs. Without one, it is built at every start. */
  readonly catalogCache?: string | undefined;
  readonly tableCache?: TableCache | undefined;
  /** Objects that exist in every version, unless it has a table of the same name. */
  readonly extra?: readonly Definition[];
}

const warmUpDelayMilliseconds = 1500;
const turnMilliseconds = 100;

/** Returns at once. The first call waits for the analyser to start. */
export async function startPostgresInstances({
  logger,
  database,
  store,
  budget = new MemoryBudget(),
  catalogCache,
  tableCache,
  extra = [],
}: PostgresInstancesOptions): Promise<PostgresInstances> {
  // By default V8 spends seconds of the other core on validating code that never runs, and on optimizing code that runs
  // only while the schema is created.
  setFlagsFromString('--wasm-lazy-validation --wasm-tiering-budget=2000000000');
  const wasm = readFileSync(createRequire(import.meta.url).resolve('@electric-sql/pglite/pglite.wasm'));
  checkBuild(wasm);
  const cache = catalogCache === undefined ? undefined : new ImageCache(catalogCache, store.location, logger);
  return new PostgresInstances(
    { module: await WebAssembly.compile(wasm), database, logger, imageFile: cache?.path },
    store,
    new DatabaseSchemas(extra),
    budget,
    cache,
    tableCache,
  );
}

/** The embedded Postgres instances: one that only analyses, so that it is always quick, and the executors. */
export class PostgresInstances implements InstanceProvider {
  readonly executors: Executors;
  private instance: PostgresInstance;
  private readonly warned = new Set<string>();
  private newest = emptyDatabaseSchema;
  /** A new executor gets these while it starts, so that its first statement does not wait for them. */
  private newestSizes: readonly TableSize[] = [];
  private closed = false;

  constructor(
    private readonly options: InstanceOptions,
    readonly store: ObjectStore,
    private readonly databaseSchemas: DatabaseSchemas,
    private readonly budget: MemoryBudget,
    private readonly cache: ImageCache | undefined,
    readonly tableCache: TableCache | undefined,
  ) {
    this.executors = new Executors(() => this.startExecutor(), budget);
    this.instance = new PostgresInstance(options);
  }

  /** Returns the embedded Postgres for a version, and starts to install that version's schema. */
  async open(version: ReplicaVersion, rules?: AccessRules): Promise<EmbeddedPostgres> {
    const postgres = this.preview(version, rules);
    this.newestSizes = postgres.sizes;
    if (postgres.databaseSchema === this.newest) return postgres;
    this.newest = postgres.databaseSchema;
    this.warn(localeWarnings(version, this.newest));
    void this.warmUp().catch(() => undefined);
    return postgres;
  }

  /** Does what `open` does, but installs the schema only when a call needs it, and never caches it. */
  preview(version: ReplicaVersion, rules?: AccessRules): EmbeddedPostgres {
    return new EmbeddedPostgres(this, version, this.databaseSchemas.of(version, rules));
  }

  /**
   * Makes one call on the analyser. If an earlier call brings the analyser down, this one is repeated on its
   * replacement.
   */
  async withAnalyser<T>(databaseSchema: DatabaseSchema, call: (analyser: PostgresInstance) => Promise<T>): Promise<T> {
    try {
      return await this.callAnalyser(databaseSchema, call);
    } catch (error) {
      if (error !== stopped) throw error;
      return this.callAnalyser(databaseSchema, call);
    }
  }

  /**
   * A call that needs the deferred part of the schema waits here, and not in the analyser, where it would hold up every
   * other session and count as an analysis that takes too long.
   */
  private async callAnalyser<T>(
    databaseSchema: DatabaseSchema,
    call: (analyser: PostgresInstance) => Promise<T>,
  ): Promise<T> {
    try {
      return await call(this.analyser(databaseSchema));
    } catch (error) {
      if ((error as DatabaseError).code !== incompleteSchemaCode) throw error;
    }
    if (databaseSchema === this.newest) await this.finishSchema();
    // The analyser may hold another version's schema by now. Nothing can come between these two calls.
    const analyser = this.analyser(databaseSchema);
    const [progress, result] = await Promise.all([analyser.call('advance', [Infinity]), call(analyser)]);
    this.warn(progress.warnings);
    return result;
  }

  /**
   * Returns the analyser, set to this schema. The caller must make its call at once, before another sets a different
   * one.
   */
  private analyser(databaseSchema: DatabaseSchema): PostgresInstance {
    if (this.instance.needsReplacing && !this.closed) {
      void this.instance.stop();
      this.instance = new PostgresInstance(this.options);
    }
    void this.instance.useSchema(databaseSchema).then((warnings) => this.warn(warnings));
    return this.instance;
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([this.instance.stop(), this.executors.close()]);
  }

  private warn(warnings: readonly string[]): void {
    for (const warning of warnings) {
      if (!this.warned.has(warning)) this.options.logger.warn(warning);
      this.warned.add(warning);
    }
  }

  /**
   * Finishes the schema, caches it and starts an executor in the background. The first answer needs none of that, so this
   * waits a while in order not to slow it down. A statement that needs them sooner sets them off itself.
   */
  private async warmUp(): Promise<void> {
    // An executor that can start from the cache does not need the analyser, so the two start side by side.
    if (this.cache?.holds(this.newest)) this.executors.balance();
    this.warn((await this.analyser(this.newest).call('advance', [0])).warnings);
    await setTimeout(warmUpDelayMilliseconds, undefined, { ref: false });
    await this.finishSchema();
    await this.updateCache();
    this.executors.balance();
  }

  /** Has the analyser finish its schema, in short turns between its other calls. */
  private async finishSchema(): Promise<void> {
    for (let isDone = false; !isDone; ) {
      const progress = await this.analyser(this.newest).call('advance', [turnMilliseconds]);
      this.warn(progress.warnings);
      isDone = progress.isDone;
    }
  }

  /** Returns whether the cache now holds the newest schema. The analyser should have finished that. */
  private async updateCache(): Promise<boolean> {
    const databaseSchema = this.newest;
    const write = (path: string): Promise<void> => this.analyser(databaseSchema).call('saveImage', [path]);
    return (await this.cache?.update(databaseSchema, write)) ?? false;
  }

  /** Returns a copy of the analyser's files, or null if the executor will find the same in the cache. */
  private async imageForExecutor(): Promise<Image | null> {
    if (this.cache?.holds(this.newest)) return null;
    await this.finishSchema();
    const isCached = await this.updateCache();
    return isCached ? null : this.analyser(this.newest).call('image', []);
  }

  private startExecutor(): [PostgresInstance, Promise<unknown>] {
    const image = this.imageForExecutor();
    const instance = new PostgresInstance({ ...this.options, memoryLimit: this.budget.ceiling }, image);
    return [instance, instance.useSchema(this.newest, this.newestSizes)];
  }
}
