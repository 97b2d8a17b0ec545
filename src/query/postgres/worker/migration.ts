import { requirements, type Step } from '../../../replica/definitions.ts';
import { tableKey } from '../../../replica/names.ts';
import { DatabaseError } from '../../../wire/errors.ts';
import { type DatabaseSchema, keyOf, lastOid, oidBlock, type SchemaEntry } from '../database-schema.ts';
import { sqlNameOf } from '../partitions.ts';
import type { InstalledSchema } from '../requests.ts';
import type { Backend } from './backend.ts';
import { withParsableCycleMarks } from './cycle-marks.ts';
import {
  entriesOf,
  entryKey,
  inheriting,
  inOrder,
  isExtension,
  isForeignKey,
  isSchema,
  isSequence,
  isType,
  staleKeys,
  tableKeyOf,
} from './entries.ts';
import { type HidingCatalog, hidePartitions, hideReferenceTriggers, revealRows } from './hidden-rows.ts';
import { prefixBody, underOwnNames } from './prefixes.ts';
import { storedTextSetting } from './stand-ins.ts';
import { withoutToast } from './toast.ts';

/** How many partitions or foreign keys are added before their catalog rows are hidden. See hidden-rows.ts. */
const mostVisible = 16;

/** The OID of pg_partition_root(). */
const partitionRootFunction = 3424;

type DeferredStep = () => void;

/**
 * Takes an instance from one database schema to another, older or newer, by dropping and creating what differs. Most of
 * that work goes into indexes, defaults, sequences and the like, which do not change what a query means. Those steps
 * are deferred, so that the first query need not wait for them.
 */
export class Migration {
  private readonly warnings: Map<string, string>;
  private readonly unreported: string[];
  private readonly deferredSteps: DeferredStep[] = [];
  /** The first OIDs of the partitions that deferred steps attach. */
  private readonly unattached = new Set<number>();
  private readonly existing: Set<string>;
  private readonly stale: Set<string>;
  private readonly nextOids = new Map<SchemaEntry, number>();
  /** The search path that `configure` has set, for as long as nothing else can have changed the settings. */
  private searchPath: string | undefined;

  constructor(
    private readonly backend: Backend,
    private readonly from: InstalledSchema,
    private readonly to: DatabaseSchema,
  ) {
    this.existing = new Set(from.existing);
    const isSame = from.databaseSchema.digest === to.digest;
    this.stale = isSame ? new Set() : staleKeys(entriesOf(from.databaseSchema), entriesOf(to));
    this.warnings = new Map([...from.warnings].filter(([, key]) => !this.stale.has(key)));
    this.unreported = [...this.warnings.keys()];
  }

  /** Runs all steps but the deferred ones. The schema is complete once `advance` has run those too. */
  run(): InstalledSchema {
    this.dropStale();
    this.creating(() => {
      for (const { prefix, entries } of this.to.sources) {
        if (prefix === '') for (const deferredStep of this.create(entries)) this.deferredSteps.push(deferredStep);
        else this.createPrefixed(prefix, entries);
      }
    });
    return { databaseSchema: this.to, existing: this.existing, warnings: this.warnings };
  }

  get isDone(): boolean {
    return this.deferredSteps.length === 0;
  }

  /**
   * Whether a query may mean something else once its partitions are attached. That is so if its tree has the row type of
   * such a partition, because Postgres converts that to the parent's type when it chooses among functions. It is also so
   * if it calls pg_partition_root(), which is labelled immutable and would be evaluated at once.
   */
  mayChange(tree: string): boolean {
    if (this.isDone || this.unattached.size === 0) return false;
    if (tree.includes(`:funcid ${partitionRootFunction} `)) return true;
    // A table has the first OID of its block, and its types have later ones.
    const oids = Array.from(tree.matchAll(/\b\d{7,10}\b/g), Number);
    return oids.some((oid) => oid % oidBlock !== 0 && this.unattached.has(oid - (oid % oidBlock)));
  }

  /** Runs deferred steps for about this long. */
  advance(milliseconds: number): void {
    const end = performance.now() + milliseconds;
    this.creating(() => {
      while (!this.isDone && performance.now() < end) this.deferredSteps.shift()?.();
    });
  }

  /** Returns the warnings that have arisen since the last call. */
  takeWarnings(): string[] {
    return this.unreported.splice(0);
  }

  private dropStale(): void {
    const { backend } = this;
    const outdated = entriesOf(this.from.databaseSchema).filter((entry) => this.stale.has(entryKey(entry)));
    if (outdated.length === 0) return;
    // Children go before their parents. Dropping a parent first would lock all of them at once, and locks are limited.
    const tables = this.from.databaseSchema.sources.flatMap(({ entries }) => {
      const stale = entries.filter((entry) => entry.table && this.stale.has(entryKey(entry)));
      return inOrder(stale, (entry) => entry.details).reverse();
    });
    // Postgres would otherwise read a table's remaining triggers again after dropping each one of them.
    const oids = `{${tables.map(({ oid }) => oid)}}`;
    backend.query('UPDATE pg_class SET relhastriggers = false WHERE oid = ANY ($1) AND relhastriggers', oids);
    // Tables go first. If an index went with its operator class, Postgres could read that class half dropped, and would
    // never read it again.
    for (const entry of [...tables, ...outdated.filter(({ table }) => !table)]) {
      backend.query('SELECT tarndb.drop_object($1, $2, $3)', entry.identity, entry.oid, entry.oid + oidBlock - 1);
      this.existing.delete(entryKey(entry));
    }
    // An OID is taken for as long as a dead row or a file has it.
    vacuum(backend);
  }

  private creating(work: () => void): void {
    withoutToast(this.backend.wasm, work);
    this.searchPath = undefined;
    this.backend.query(`RESET ${storedTextSetting}`);
    this.backend.setNextOid(lastOid);
  }

  /** Creates what the analysis of queries needs, and returns the steps that can be deferred. */
  private create(entries: readonly SchemaEntry[]): DeferredStep[] {
    // Constructs such as IS DISTINCT FROM cannot qualify their operator, so the extensions' schemas must be on the path.
    const path = entries.filter(isExtension).flatMap(requirements);
    const schemas = path.filter((name) => name.startsWith('schema ')).map((name) => name.slice('schema '.length));
    const searchPath = String(['pg_catalog', ...schemas]);
    this.configure(searchPath);

    // An extension may have to move, and a schema's comment may have changed.
    const due = entries.filter((entry) => this.stale.has(entryKey(entry)) || isExtension(entry) || isSchema(entry));
    const sets = this.partitionSetsAmong(entries, new Set(due));
    const partitions = new Set(sets.flatMap((set) => set.partitions));
    for (const { oid } of partitions) this.unattached.add(oid);
    const inSets = new Set(this.to.partitionSets.flatMap((set) => set.partitions.map(tableKey)));
    const related = inheriting(entries.filter((entry) => !inSets.has(tableKeyOf(entry))));
    const isUrgent = (entry: SchemaEntry): boolean => isType(entry) || related.has(entry.identity);
    const urgentSteps = (entry: SchemaEntry): readonly Step[] =>
      isUrgent(entry) ? [...entry.create, ...entry.details] : entry.create;
    const roots = due.filter((entry) => !isSequence(entry) && !entry.deferrable);
    const needed = new Set(inOrder(due, urgentSteps, roots));
    const ordered = inOrder(due, (entry) => [...entry.create, ...(isType(entry) ? entry.details : [])]);

    // A domain takes no constraint once a column holds an array of it, so a type is completed at once.
    for (const entry of ordered) {
      if (needed.has(entry)) this.begin(entry);
      if (isType(entry)) this.complete(entry);
    }
    const rest = inOrder(due, (entry) => entry.details).filter((entry) => !isType(entry) && !partitions.has(entry));
    for (const entry of rest.filter(isUrgent)) this.complete(entry);
    const later = rest.filter((entry) => !isUrgent(entry) && entry.details.length > 0);
    const steps = [
      ...ordered.filter((entry) => !needed.has(entry)).map((entry) => () => this.begin(entry)),
      ...later.filter((entry) => !isForeignKey(entry)).map((entry) => () => this.complete(entry)),
      // A partition is attached once its parent is complete, so that Postgres pairs their constraints and indexes.
      ...sets.flatMap(({ parent, partitions }) =>
        this.completeRun(partitions, 'pg_inherits', () => hidePartitions(this.backend, sqlNameOf(parent.identity))),
      ),
      // Foreign keys come last, because they need the unique indexes of other tables.
      ...this.completeRun(later.filter(isForeignKey), 'pg_trigger', (oids) =>
        hideReferenceTriggers(this.backend, oids),
      ),
    ];
    return steps.map((step) => () => {
      this.configure(searchPath);
      step();
    });
  }

  /** Returns the partition sets of one source's entries, each with only those of its partitions that are `due`. */
  private partitionSetsAmong(
    entries: readonly SchemaEntry[],
    due: ReadonlySet<SchemaEntry>,
  ): { parent: SchemaEntry; partitions: SchemaEntry[] }[] {
    const tables = new Map(entries.map((entry) => [tableKeyOf(entry), entry]));
    return this.to.partitionSets.flatMap((set) => {
      const parent = tables.get(tableKey(set.parent));
      const partitions = set.partitions.flatMap((name) => tables.get(tableKey(name)) ?? []);
      return parent ? { parent, partitions: partitions.filter((entry) => due.has(entry)) } : [];
    });
  }

  /** Returns steps that complete these entries, while `hide` keeps the rows of earlier ones out of Postgres's sight. */
  private completeRun(
    entries: readonly SchemaEntry[],
    catalog: HidingCatalog,
    hide: (oids: readonly number[]) => void,
  ): DeferredStep[] {
    const steps = entries.map((entry, index) => () => {
      if (index > 0 && index % mostVisible === 0) hide(entries.slice(index - mostVisible, index).map(({ oid }) => oid));
      this.complete(entry);
    });
    return entries.length > mostVisible ? [...steps, () => revealRows(this.backend, catalog)] : steps;
  }

  private configure(searchPath: string): void {
    if (searchPath === this.searchPath) return;
    this.backend.query(
      `SET check_function_bodies = off; SET ${storedTextSetting} = on; SET search_path = ${searchPath}`,
    );
    this.searchPath = searchPath;
  }

  private begin(entry: SchemaEntry): void {
    const possible = entry.create.filter((step) => this.canRun(entry, step));
    if (entry.create.length === 0 || possible.some((step) => this.attempt(entry, step)))
      this.existing.add(entryKey(entry));
  }

  private complete(entry: SchemaEntry): void {
    if (!this.existing.has(entryKey(entry))) return;
    for (const step of entry.details) if (this.canRun(entry, step)) this.attempt(entry, step);
  }

  private createPrefixed(prefix: string, entries: readonly SchemaEntry[]): void {
    const schemas = entries.filter(isSchema).map(({ identity }) => identity.slice('schema '.length));
    underOwnNames(this.backend, prefix, schemas, () => {
      for (const deferredStep of this.create(entries)) deferredStep();
    });
    for (const entry of entries) {
      // Operators work only from the search path.
      if (isExtension(entry)) this.attempt(entry, { sql: `ALTER ${entry.identity} SET SCHEMA public`, requires: [] });
      if (entry.identity.startsWith('function ') && this.stale.has(entryKey(entry)))
        prefixBody(this.backend, prefix, schemas, entry.oid);
    }
  }

  private canRun(entry: SchemaEntry, step: Step): boolean {
    return step.requires.every((identity) => this.existing.has(keyOf(entry.prefix, identity)));
  }

  private attempt(entry: SchemaEntry, step: Step): boolean {
    this.backend.setNextOid(this.nextOids.get(entry) ?? entry.oid);
    try {
      this.backend.query(withParsableCycleMarks(step.sql));
      return true;
    } catch (error) {
      if (!(error instanceof DatabaseError)) throw error;
      const what = entry.create.includes(step) ? entry.identity : `a part of ${entry.identity}`;
      const warning = `Cannot recreate ${what}${entry.prefix && ` (prefix ${entry.prefix})`}: ${error.message}.`;
      this.warnings.set(warning, entryKey(entry));
      this.unreported.push(warning);
      return false;
    } finally {
      this.nextOids.set(entry, this.backend.counter('oid'));
    }
  }
}

/** Removes the catalog's dead rows and the files of what was dropped. */
export function vacuum(backend: Backend, command = 'VACUUM'): void {
  const catalogs = `SELECT string_agg(relname, ', ') FROM pg_class WHERE relkind = 'r' AND relnamespace = 11`;
  backend.query(`${command} ${backend.query(catalogs)[0]?.[0]}`);
  backend.query('CHECKPOINT');
}
