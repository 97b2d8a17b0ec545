import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import type { Logger } from 'pino';
import type { Definition } from '../../replica/definitions.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { Catalog, type Instances } from './catalog.ts';
import { Executors } from './executors.ts';
import { Instance, type InstanceOptions, stopped } from './instance.ts';
import { emptyLayout, type Layout, Layouts, localeWarnings } from './layout.ts';

export interface CatalogOptions {
  readonly logger: Logger;
  readonly database: string;
  readonly store: ObjectStore;
  /** Objects that exist in every version, unless it has a table of the same name. */
  readonly extra?: readonly Definition[];
}

const settlingMilliseconds = 1500;
const turnMilliseconds = 100;

/** Returns at once. The first call waits for the analyser to start. */
export async function startCatalogs({ logger, database, store, extra = [] }: CatalogOptions): Promise<Catalogs> {
  // By default V8 spends seconds of the other core on optimizing code that runs only while the schema is created.
  setFlagsFromString('--wasm-tiering-budget=1000000000');
  const wasm = readFileSync(createRequire(import.meta.url).resolve('@electric-sql/pglite/pglite.wasm'));
  return new Catalogs({ module: await WebAssembly.compile(wasm), database, logger }, store, new Layouts(extra));
}

/** The embedded Postgres instances: one that only analyses, so that it is always quick, and the executors. */
export class Catalogs implements Instances {
  readonly executors = new Executors(() => this.startExecutor());
  private instance: Instance;
  private readonly catalogs = new WeakMap<ReplicaVersion, Catalog>();
  private readonly warned = new Set<string>();
  private newest = emptyLayout;
  private closed = false;

  constructor(
    private readonly options: InstanceOptions,
    readonly store: ObjectStore,
    private readonly layouts: Layouts,
  ) {
    this.instance = new Instance(options);
  }

  /** The catalog of a version. */
  async open(version: ReplicaVersion): Promise<Catalog> {
    let catalog = this.catalogs.get(version);
    if (!catalog) {
      catalog = new Catalog(this, version, this.layouts.of(version));
      this.catalogs.set(version, catalog);
      this.newest = catalog.layout;
      this.warn(localeWarnings(version, this.newest));
      void this.settle().catch(() => undefined);
    }
    return catalog;
  }

  /** Makes one call on the analyser. If an earlier call brings that down, this one goes to its successor. */
  async withAnalyser<T>(layout: Layout, call: (analyser: Instance) => Promise<T>): Promise<T> {
    try {
      return await call(this.analyser(layout));
    } catch (error) {
      if (error !== stopped) throw error;
      return call(this.analyser(layout));
    }
  }

  /** The analyser, set to this layout for the call that follows at once. */
  private analyser(layout: Layout): Instance {
    if (this.instance.spent && !this.closed) {
      void this.instance.stop();
      this.instance = new Instance(this.options);
    }
    void this.instance.hold(layout).then((warnings) => this.warn(warnings));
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

  /** What the first answer does not need is done when it is asked for, or else once it no longer slows that down. */
  private async settle(): Promise<void> {
    this.warn((await this.analyser(this.newest).call('advance', [0])).warnings);
    await setTimeout(settlingMilliseconds, undefined, { ref: false });
    await this.complete();
    this.executors.balance();
  }

  /** Has the analyser finish its schema, in short turns between its other calls. */
  private async complete(): Promise<void> {
    for (let isDone = false; !isDone; ) {
      const progress = await this.analyser(this.newest).call('advance', [turnMilliseconds]);
      this.warn(progress.warnings);
      isDone = progress.isDone;
    }
  }

  private startExecutor(): [Instance, Promise<unknown>] {
    const image = this.complete().then(() => this.analyser(this.newest).call('image', []));
    const instance = new Instance(this.options, image);
    return [instance, instance.hold(this.newest)];
  }
}
