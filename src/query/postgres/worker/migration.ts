import { requirements, type Step } from '../../../replica/definitions.ts';
import { DatabaseError } from '../../../wire/errors.ts';
import { type DatabaseSchema, keyOf, lastOid, oidBlock, type SchemaEntry } from '../database-schema.ts';
import type { InstalledSchema } from '../requests.ts';
import type { Backend } from './backend.ts';
import { withParsableCycleMarks } from './cycle-marks.ts';
import { prefixBody, underOwnNames } from './prefixes.ts';
import { storedTextSetting } from './stand-ins.ts';
import { withoutToast } from './toast.ts';

const key = (entry: SchemaEntry): string => keyOf(entry.prefix, entry.identity);
const entriesOf = (databaseSchema: DatabaseSchema): SchemaEntry[] =>
  databaseSchema.sources.flatMap((source) => source.entries);
const isExtension = (entry: SchemaEntry): boolean => entry.identity.startsWith('extension ');
const isType = (entry: SchemaEntry): boolean => entry.identity.startsWith('type ');
const isSchema = (entry: SchemaEntry): boolean => entry.identity.startsWith('schema ');
const isSequence = (entry: SchemaEntry): boolean => entry.identity.startsWith('sequence ');

/**
 * Takes an instance from one database schema to another, older or newer, by dropping and creating what differs. Most of
 * that work goes into indexes, defaults, sequences and the like, which do not change what a query means. Those steps
 * are deferred, so that the first query need not wait for them.
 */
export class Migration {
  private readonly warnings: string[] = [];
  private readonly deferredSteps: (() => void)[] = [];
  private readonly existing: Set<string>;
  private readonly stale: Set<string>;
  private readonly nextOids = new Map<SchemaEntry, number>();

  constructor(
    private readonly backend: Backend,
    private readonly from: InstalledSchema,
    private readonly to: DatabaseSchema,
  ) {
    this.existing = new Set(from.existing);
    this.stale = staleKeys(entriesOf(from.databaseSchema), entriesOf(to));
  }

  /** Runs all steps but the deferred ones. The schema is complete once `advance` has run those too. */
  run(): InstalledSchema {
    const { backend } = this;
    const outdated = entriesOf(this.from.databaseSchema).filter((entry) => this.stale.has(key(entry)));
    // Tables go first. If an index went with its operator class, Postgres could read that class half dropped, and would
    // never read it again.
    outdated.sort((a, b) => Number(b.table !== undefined) - Number(a.table !== undefined));
    for (const entry of outdated) {
      backend.query('SELECT tarndb.drop_object($1, $2, $3)', entry.identity, entry.oid, entry.oid + oidBlock - 1);
      this.existing.delete(key(entry));
    }
    // An OID is taken for as long as a dead row or a file has it.
    if (outdated.length > 0) vacuum(backend);
    this.creating(() => {
      for (const { prefix, entries } of this.to.sources) {
        if (prefix === '') for (const deferredStep of this.create(entries)) this.deferredSteps.push(deferredStep);
        else this.createPrefixed(prefix, entries);
      }
    });
    return { databaseSchema: this.to, existing: this.existing };
  }

  get isDone(): boolean {
    return this.deferredSteps.length === 0;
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
    return this.warnings.splice(0);
  }

  private creating(work: () => void): void {
    withoutToast(this.backend.wasm, work);
    this.backend.query(`RESET ${storedTextSetting}`);
    this.backend.setNextOid(lastOid);
  }

  /** Creates what the analysis of queries needs, and returns the steps that can be deferred. */
  private create(entries: readonly SchemaEntry[]): (() => void)[] {
    // Constructs such as IS DISTINCT FROM cannot qualify their operator.
    const path = entries.filter(isExtension).flatMap(requirements);
    const schemas = path.filter((name) => name.startsWith('schema ')).map((name) => name.slice('schema '.length));
    const configure = (): unknown =>
      this.backend.query(`SET check_function_bodies = off; SET ${storedTextSetting} = on;
        SET search_path = ${['pg_catalog', ...schemas]}`);
    const deferredStep = (work: (entry: SchemaEntry) => void) => (entry: SchemaEntry) => (): void => {
      configure();
      work(entry);
    };
    configure();

    // An extension may have to move, and a schema's comment may have changed.
    const due = entries.filter((entry) => this.stale.has(key(entry)) || isExtension(entry) || isSchema(entry));
    const related = inheriting(entries);
    const isUrgent = (entry: SchemaEntry): boolean => isType(entry) || related.has(entry.identity);
    const urgentSteps = (entry: SchemaEntry): readonly Step[] =>
      isUrgent(entry) ? [...entry.create, ...entry.details] : entry.create;
    const mayWait = (entry: SchemaEntry): boolean => isSequence(entry) || entry.deferrable === true;
    const needed = new Set(
      inOrder(
        due,
        urgentSteps,
        due.filter((entry) => !mayWait(entry)),
      ),
    );
    const canWait = (entry: SchemaEntry): boolean => !needed.has(entry);
    const ordered = inOrder(due, (entry) => [...entry.create, ...(isType(entry) ? entry.details : [])]);

    // A domain takes no constraint once a column holds an array of it, so a type is completed at once.
    for (const entry of ordered) {
      if (!canWait(entry)) this.begin(entry);
      if (isType(entry)) this.complete(entry);
    }
    const rest = inOrder(due, (entry) => entry.details).filter((entry) => !isType(entry));
    for (const entry of rest.filter(isUrgent)) this.complete(entry);
    const later = rest.filter((entry) => !isUrgent(entry) && entry.details.length > 0);
    // Foreign keys, which are only details, need the unique indexes of others.
    later.sort((a, b) => Number(a.create.length === 0) - Number(b.create.length === 0));
    return [
      ...ordered.filter(canWait).map(deferredStep((entry) => this.begin(entry))),
      ...later.map(deferredStep((entry) => this.complete(entry))),
    ];
  }

  private begin(entry: SchemaEntry): void {
    const possible = entry.create.filter((step) => this.canRun(entry, step));
    if (entry.create.length === 0 || possible.some((step) => this.attempt(entry, step))) this.existing.add(key(entry));
  }

  private complete(entry: SchemaEntry): void {
    if (!this.existing.has(key(entry))) return;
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
      if (entry.identity.startsWith('function ') && this.stale.has(key(entry)))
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
      this.warnings.push(`Cannot recreate ${what}${entry.prefix && ` (prefix ${entry.prefix})`}: ${error.message}.`);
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

/**
 * Returns the keys of the entries that are in only one of the lists or differ between them, and of all that require
 * those.
 */
function staleKeys(before: readonly SchemaEntry[], after: readonly SchemaEntry[]): Set<string> {
  const texts = (entries: readonly SchemaEntry[]): Map<string, string> =>
    new Map(entries.map((entry) => [key(entry), isExtension(entry) || isSchema(entry) ? '' : JSON.stringify(entry)]));
  const [old, current] = [texts(before), texts(after)];
  const stale = new Set([...old.keys(), ...current.keys()].filter((name) => old.get(name) !== current.get(name)));

  const dependents = new Map<string, Set<string>>();
  for (const entry of [...before, ...after]) {
    for (const name of requirements(entry).map((identity) => keyOf(entry.prefix, identity))) {
      dependents.set(name, (dependents.get(name) ?? new Set()).add(key(entry)));
    }
  }
  for (const name of stale) for (const dependent of dependents.get(name) ?? []) stale.add(dependent);
  return stale;
}

/** The identities of parents and children. A child joins its parent in a detail. */
function inheriting(entries: readonly SchemaEntry[]): Set<string> {
  const families = entries.flatMap(({ identity, table, details }) => {
    const parents = details.flatMap((step) => step.requires).filter((name) => /^(foreign )?table /.test(name));
    return table && parents.length > 0 ? [identity, ...parents] : [];
  });
  return new Set(families);
}

/**
 * Returns the `roots` and what their steps require, each entry after its requirements. Extensions come first, because a
 * statement may use their casts and operators without listing them as requirements.
 */
function inOrder(
  entries: readonly SchemaEntry[],
  steps: (entry: SchemaEntry) => readonly Step[],
  roots = entries,
): SchemaEntry[] {
  const waiting = new Map(entries.map((entry) => [entry.identity, entry]));
  const ordered: SchemaEntry[] = [];
  const visit = (entry: SchemaEntry | undefined): void => {
    if (!entry || !waiting.delete(entry.identity)) return;
    for (const step of steps(entry)) for (const identity of step.requires) visit(waiting.get(identity));
    ordered.push(entry);
  };
  for (const entry of [...roots.filter(isExtension), ...roots]) visit(entry);
  return ordered;
}
