import { isExported, metadataKeys } from '../../dist/replica/metadata-keys.js';
import { storedFiles } from '../../dist/replica/table-files.js';
import { definitionDifferences, heldTreeOf, inconsistenciesOf, isUnchanged, treeDifferences } from './compare.ts';
import { heirOf, isArchive, mayRefuseArchive } from './model.ts';
import { rootOf, tableNamed, treeOf } from './state.ts';

/** The product broke one of its promises. */
export class Violation extends Error {}

function demand(differences, claim) {
  if (differences.length > 0) throw new Violation([claim, ...differences].join('\n  '));
}

const sourceNameOf = ({ schemaPrefix, schema, name }) => `${schema.slice(schemaPrefix.length)}.${name}`;
const rootsOf = (state) => state.tables.filter(({ parents }) => parents.length === 0);

/** Judges each version as it is published, each deletion from the storage and each sync's report. */
export class Checks {
  latest = { number: 0, tables: [], failures: [] };
  /** The versions that are still in the storage, by key. */
  private kept = new Map();
  /** By schema prefix, the `state` that the latest version equals and its `tables`. */
  private replicas = new Map();

  constructor(source, storage, reader) {
    this.source = source;
    this.storage = storage;
    this.reader = reader;
  }

  /** Returns the state that the version equals. */
  async published(key, version, sync) {
    if (version.number !== this.latest.number + 1) {
      throw new Violation(`Version ${version.number} is published after version ${this.latest.number}.`);
    }
    const { schemaPrefix } = sync.options;
    const isOwn = (table) => table.schemaPrefix === schemaPrefix;
    const others = ({ tables }) => JSON.stringify(tables.filter((table) => !isOwn(table)));
    if (others(version) !== others(this.latest)) throw new Violation("A sync changed another prefix's tables.");
    const failed = version.failures.filter(isOwn).map(sourceNameOf);
    this.checkFiles(version);

    const tables = await this.reader.read(this.storage.store, version, schemaPrefix);
    demand(tables.flatMap(inconsistenciesOf), `Version ${version.number} contradicts itself.`);
    const before = this.replicas.get(schemaPrefix) ?? { state: this.source.states[0], tables: [] };
    const { state, copied } = this.findState(version, tables, before, failed);
    if (state.number < before.state.number) {
      throw new Violation(`Version ${version.number} goes back from state ${before.state.number} to ${state.number}.`);
    }
    this.checkRepairs(version, sync, copied);
    const origins = new Map(copied.map((name) => [name, state]));
    this.checkLeftovers(version, tables, before.tables, origins, state, failed);

    const held = tables.map((table) => {
      const origin = origins.get(table.name);
      const { source, cluster } = origin
        ? { source: tableNamed(origin.tables, table.name), cluster: origin.cluster }
        : tableNamed(before.tables, table.name);
      return { ...table, source, cluster };
    });
    this.replicas.set(schemaPrefix, { state, tables: held });
    this.kept.set(key, version);
    this.latest = version;
    return state;
  }

  /** Takes note of a version that the simulation has stored itself, with the same rows as the latest. */
  restated(key, version) {
    this.kept.set(key, version);
    this.latest = version;
  }

  /** Each file is named once, and is there and whole unless the simulation has damaged it. */
  private checkFiles({ number, tables }) {
    const seen = new Set();
    for (const file of tables.flatMap(storedFiles)) {
      if (seen.has(file.key)) throw new Violation(`Version ${number} names ${file.key} twice.`);
      seen.add(file.key);
      if (!this.storage.damaged.has(file.key) && !this.storage.isIntact(file)) {
        throw new Violation(`Version ${number} names ${file.key}, which is missing or cut short.`);
      }
    }
  }

  /** The tables that a sync copies have no file that was damaged before it began. */
  private checkRepairs({ number, tables }, sync, copied) {
    const keys = tables
      .filter((table) => table.schemaPrefix === sync.options.schemaPrefix && copied.includes(sourceNameOf(table)))
      .flatMap((table) => storedFiles(table).map(({ key }) => key));
    demand(
      keys.filter((key) => this.storage.damaged.get(key) < sync.number),
      `Version ${number} names damaged files.`,
    );
  }

  /** Finds the one state at which the version has every table that it does not list as failed. */
  private findState(version, tables, before, failed) {
    let nearest;
    for (const state of this.source.states.toReversed()) {
      const roots = rootsOf(state).filter(
        (root) => !treeOf(state.tables, root).some(({ name }) => failed.includes(name)),
      );
      const copied = roots.flatMap((root) => treeOf(state.tables, root)).map(({ name }) => name);
      const differences = roots.flatMap((root) => treeDifferences(tables, before.tables, state, root));
      for (const table of tables.filter(({ name }) => copied.includes(name))) {
        differences.push(...definitionDifferences(table, state));
      }
      if (differences.length === 0) return { state, copied };
      if (!nearest || differences.length < nearest.differences.length) nearest = { state, differences };
    }
    const claim = `Version ${version.number} equals no state of the source. It is nearest to state ${nearest.state.number}.`;
    demand(nearest.differences, claim);
  }

  /**
   * Checks the tables that are not from the version's state. An archive that is gone from the source stays as it was.
   * A table that failed keeps, together with its partitions and children, some state that they had; it is added to
   * `origins` if that is not the one of the version before.
   */
  private checkLeftovers(version, tables, heldTables, origins, state, failed) {
    const problems = [];
    const isTop = ({ ancestors }) => !ancestors.some((name) => tableNamed(tables, name));
    for (const top of tables.filter((table) => !origins.has(table.name) && isTop(table))) {
      const tree = heldTreeOf(tables, top.name);
      const isFailed = tree.some(({ name }) => failed.includes(name));
      const isSame = tree.every((table) => isUnchanged(table, heldTables));
      if (!isFailed && !(top.isArchive && isSame))
        problems.push(`${top.name} is not of that state, and not listed as failed.`);
      if (!isFailed || (isSame && tree.length === heldTreeOf(heldTables, top.name).length)) continue;
      const origin = this.source.states.findLast((earlier) => {
        const root = tableNamed(earlier.tables, top.name);
        return root && treeDifferences(tables, heldTables, earlier, root).length === 0;
      });
      if (origin) for (const { name } of tree) origins.set(name, origin);
      else
        problems.push(`${top.name} failed, and with (${tree.map(({ name }) => name)}) it has rows that it never had.`);
    }
    const copied = state.tables.filter(({ name }) => origins.has(name));
    for (const held of heldTables.filter(({ name }) => !tableNamed(tables, name))) {
      // One that has left a parent which was copied goes, or it would still answer for that parent.
      const hasLeft = held.ancestors.some((name) => origins.has(name));
      if (failed.includes(held.name) && !hasLeft) problems.push(`${held.name} failed, and lost its data.`);
      if (held.isArchive && !heirOf(held, copied)) problems.push(`The archive ${held.name} is lost.`);
    }
    demand(problems, `Version ${version.number} is of state ${state.number}, with wrong tables beside it.`);
  }

  /** Nothing goes that a kept version needs, and the latest version never goes. */
  deleting(key) {
    if (this.kept.get(key) === this.latest) throw new Violation('The latest version is deleted.');
    this.kept.delete(key);
    for (const { number, tables } of this.kept.values()) {
      const isNamed = tables.flatMap(storedFiles).some((file) => file.key === key);
      if (isNamed && !this.storage.damaged.has(key))
        throw new Violation(`${key} is deleted while version ${number} names it.`);
    }
  }

  /** A sync that reports success has brought the replica at least to the state at which it started. */
  ended(sync, { error, isBug }) {
    if (isBug) throw new Violation(`The sync crashed: ${error}`);
    const state = this.replicas.get(sync.options.schemaPrefix)?.state;
    if (!error && !(state?.number >= sync.firstState.number)) {
      throw new Violation(
        `A sync that began at state ${sync.firstState.number} left the replica at state ${state?.number}.`,
      );
    }
  }

  /** Once all is quiet, other Iceberg readers find the metadata of the latest version. */
  async exported() {
    const { store } = this.storage;
    const problems = [];
    for (const table of this.latest.tables.filter(isExported)) {
      const keys = metadataKeys(table);
      for (const key of Object.values(keys)) if (!(await store.get(key))) problems.push(`${key} is missing.`);
      const hint = Number(await store.get(keys.hint));
      if (hint !== table.iceberg.changedIn) problems.push(`${keys.hint} says ${hint}, not ${table.iceberg.changedIn}.`);
    }
    demand(problems, 'The Iceberg metadata does not follow the latest version.');
  }

  /** A sync that met no fault succeeds, and only tables that cannot be synced fail. */
  converged(sync, { error }) {
    if (error) throw new Violation(`A sync without faults failed: ${error}`);
    const { schemaPrefix } = sync.options;
    const { state, tables } = this.replicas.get(schemaPrefix);
    const failed = this.latest.failures.filter((failure) => failure.schemaPrefix === schemaPrefix).map(sourceNameOf);
    const mayFail = (table) => {
      const root = rootOf(state.tables, table);
      const tree = treeOf(state.tables, root);
      // A table that has left a parent which fails stays a part of it.
      const formerParents = tree.flatMap(({ name }) => tableNamed(tables, name)?.ancestors ?? []);
      const waits = formerParents.some((name) => failed.includes(name) && !tableNamed(tree, name));
      if (waits || !canBeRead(tree, root)) return true;
      return isArchive(root) && (this.storage.backups.size > 0 || mayRefuseArchive(tables, state, root));
    };
    const failures = this.latest.failures.filter((failure) => {
      const table = tableNamed(state.tables, sourceNameOf(failure));
      return failure.schemaPrefix === schemaPrefix && !(table && mayFail(table));
    });
    demand(
      failures.map(({ message }) => message),
      'Tables fail in a sync without faults.',
    );
  }
}

/** Under row-level security a child's rows are read through its parent, which may lack columns or their grants. */
function canBeRead(tree, root) {
  const isPartial = ({ granted, columns }) =>
    columns.length > root.columns.length || (!granted && columns.some((column) => column.granted));
  const isOutOfReach = tree.length > 1 && tree.some(({ rowSecurity }) => rowSecurity) && tree.some(isPartial);
  return tree.every(({ isReadable }) => isReadable) && !isOutOfReach;
}
