/**
 * The rules of the commit: how one run's changes become the next version, when other syncs may have published since the run
 * began. The run's base was read before its snapshot was taken, so only what was published since the base can be newer.
 */

import { randomUUID } from 'node:crypto';
import type { Definitions } from '../replica/definitions.ts';
import { underRoot } from '../replica/export.ts';
import { format } from '../replica/history.ts';
import { mergeDefinitions } from '../replica/merge.ts';
import { byFolder, folderOf, labelOf, sourceNameOf } from '../replica/names.ts';
import { rowFiles, storedFiles } from '../replica/table-files.ts';
import type {
  DeleteFile,
  ReplicaFile,
  ReplicaSource,
  ReplicaTable,
  ReplicaVersion,
  SourceMoment,
  TableFailure,
  VersionStamp,
} from '../replica/version.ts';
import { Interrupted } from './source/faults.ts';

/** A copied table, complete except for the Iceberg state that it gets when it is published. */
export type TableDraft = Omit<ReplicaTable, 'iceberg'> & { readonly lastFieldId: number };

/** What a run wants to change in the version that it started from. */
export interface Changes {
  readonly base: ReplicaVersion;
  readonly schemaPrefix: string;
  /** A hash of the run's table patterns. */
  readonly selection: string;
  readonly moment: SourceMoment;
  readonly definitions: Definitions;
  readonly drafts: readonly TableDraft[];
  readonly failures: readonly TableFailure[];
  readonly dropped: readonly ReplicaTable[];
  /** Whether to keep the recorded failures of tables that this run did not cover. */
  readonly keepFailures: boolean;
  /** Whether the run's snapshot shows that a stored table has gone, or has left its parent. */
  isObsolete(table: ReplicaTable): boolean;
}

/** What other syncs have done to this source's tables since the base. */
interface Concurrent {
  /** The folders of the tables that they replaced, added or dropped. */
  readonly touched: ReadonlySet<string>;
  /** The tables that they took from an older snapshot than this run's. */
  readonly older: readonly ReplicaTable[];
  /** The folders of those that they took from a snapshot at least as new. */
  readonly newer: ReadonlySet<string>;
  /**
   * Whether a run with the same table patterns has published a newer snapshot, which supersedes all of this run's
   * tables.
   */
  readonly overtaken: boolean;
}

export function nextVersion(latest: ReplicaVersion, changes: Changes, root: string): ReplicaVersion {
  const stamp = { number: latest.number + 1, publishedAt: new Date().toISOString() };
  const concurrent = concurrentChanges(latest, changes);
  const accepted = unsupersededDrafts(changes, concurrent);
  assertNoConflict(latest, changes, concurrent, accepted);

  const tables = byFolder(latest.tables);
  const dropped = concurrent.overtaken ? [] : changes.dropped;
  for (const folder of dropped.map(folderOf)) if (!concurrent.touched.has(folder)) tables.delete(folder);
  for (const draft of accepted)
    tables.set(folderOf(draft), withIcebergState(draft, tables.get(folderOf(draft)), stamp, root));
  return {
    format,
    ...stamp,
    sources: sourcesAfter(latest, changes, concurrent, accepted, [...tables.values()]),
    tables: [...tables.values()].map((table) => underRoot(table, root, stamp)),
    failures: failuresAfter(latest, changes, concurrent, accepted),
  };
}

function isOlder(a: SourceMoment, b: SourceMoment): boolean {
  return a.server === b.server && a.transactions !== b.transactions ? a.transactions < b.transactions : a.at < b.at;
}

function concurrentChanges(latest: ReplicaVersion, { base, schemaPrefix, selection, moment }: Changes): Concurrent {
  if (latest === base) return { touched: new Set(), older: [], newer: new Set(), overtaken: false };
  const [before, now] = [byFolder(base.tables), byFolder(latest.tables)];
  const isTouched = (folder: string): boolean =>
    JSON.stringify(before.get(folder)?.moment) !== JSON.stringify(now.get(folder)?.moment);
  const touched = new Set([...before.keys(), ...now.keys()].filter(isTouched));
  const theirs = latest.tables.filter((table) => table.schemaPrefix === schemaPrefix && touched.has(folderOf(table)));
  const newer = theirs.filter((table) => !isOlder(table.moment, moment));
  return {
    touched,
    older: theirs.filter((table) => isOlder(table.moment, moment)),
    newer: new Set(newer.map(folderOf)),
    overtaken: newer.some((table) => table.selection === selection),
  };
}

/**
 * Returns the drafts that no newer snapshot has superseded. A newer version of a parent supersedes its children too,
 * and a run that has overtaken this one supersedes every table. Otherwise a table that was renamed between the two
 * snapshots would be published under both names.
 */
function unsupersededDrafts({ drafts }: Changes, { newer, overtaken }: Concurrent): TableDraft[] {
  if (overtaken) return [];
  return drafts.filter((draft) => ![folderOf(draft), ...draft.ancestors].some((folder) => newer.has(folder)));
}

/**
 * Throws if the run's work depends on something that another sync has changed. The run then starts again from the new
 * version.
 */
function assertNoConflict(
  latest: ReplicaVersion,
  { base, isObsolete }: Changes,
  { touched, older }: Concurrent,
  accepted: readonly TableDraft[],
): void {
  if (touched.size === 0) return;
  const [before, now] = [byFolder(base.tables), byFolder(latest.tables)];
  const isBlocked = (draft: TableDraft): boolean => {
    const folder = folderOf(draft);
    return touched.has(folder) && !canReplace(draft, before.get(folder), now.get(folder));
  };
  const conflict = accepted.find(isBlocked) ?? older.find(isObsolete);
  if (conflict) {
    throw new Interrupted(
      `Another sync changed ${labelOf(conflict)} meanwhile. Give each sync tables of its own.`,
      'run',
    );
  }
}

/** Whether a draft made from `before` may take the place of what another sync has put there since. */
function canReplace(draft: TableDraft, before: ReplicaTable | undefined, current: ReplicaTable | undefined): boolean {
  if (!current || current.schemaPrefix !== draft.schemaPrefix) return false;
  // A table that a slot's round leaves behind is from an older snapshot than the round itself.
  if (isOlder(draft.moment, current.moment)) return false;
  // An archive must be computed from the rows that are stored now.
  const hasSameRows = current.iceberg.changedIn === before?.iceberg.changedIn && current.archive === before.archive;
  if (!hasSameRows && (draft.archive || current.archive)) return false;
  // A draft may reuse only the files that are still current, because retention may delete those that were replaced.
  const kept = new Set(storedFiles(current).map(({ key }) => key));
  const replaced = new Set(storedFiles(before ?? current).flatMap(({ key }) => (kept.has(key) ? [] : key)));
  return !storedFiles(draft).some(({ key }) => replaced.has(key));
}

/** Each table keeps the definition that goes with its rows. Everything else is defined by the newer snapshot. */
function sourcesAfter(
  latest: ReplicaVersion,
  { schemaPrefix, definitions: ours, drafts }: Changes,
  { overtaken }: Concurrent,
  accepted: readonly TableDraft[],
  tables: readonly ReplicaTable[],
): ReplicaSource[] {
  const fresh = byFolder(accepted);
  const kept = tables.filter((table) => table.schemaPrefix === schemaPrefix && !fresh.has(folderOf(table)));
  const theirs = latest.sources.find((source) => source.schemaPrefix === schemaPrefix)?.definitions;
  const theirsAreNewer = overtaken || (drafts.length > 0 && accepted.length === 0);
  const definitions =
    theirs && theirsAreNewer
      ? mergeDefinitions(ours, theirs, accepted.map(sourceNameOf))
      : mergeDefinitions(
          theirs,
          ours,
          kept.map((table) => ({ ...sourceNameOf(table), columns: table.columns })),
        );
  const others = latest.sources.filter((source) => source.schemaPrefix !== schemaPrefix);
  return [...others, { schemaPrefix, definitions }].sort((a, b) => (a.schemaPrefix < b.schemaPrefix ? -1 : 1));
}

/**
 * A recorded failure stays until a run that covers its table succeeds. This run's own failure is not recorded if a
 * newer snapshot of the table has been published.
 */
function failuresAfter(
  latest: ReplicaVersion,
  { schemaPrefix, failures, keepFailures }: Changes,
  { newer, overtaken }: Concurrent,
  accepted: readonly TableDraft[],
): TableFailure[] {
  const fresh = byFolder(accepted);
  const remains = (failure: TableFailure): boolean =>
    failure.schemaPrefix !== schemaPrefix || ((keepFailures || overtaken) && !fresh.has(folderOf(failure)));
  const added = overtaken ? [] : failures.filter((failure) => !newer.has(folderOf(failure)));
  return [...byFolder([...latest.failures.filter(remains), ...added]).values()];
}

/**
 * Gives a draft its Iceberg state. A table whose columns, data files and delete files are unchanged keeps the state
 * that it has, even if its files have gained checksums or lists of row ids.
 */
function withIcebergState(
  { lastFieldId, deletes, ...draft }: TableDraft,
  current: ReplicaTable | undefined,
  { number, publishedAt }: VersionStamp,
  root: string,
): ReplicaTable {
  const table = {
    ...draft,
    files: published(draft.files, current?.files, number),
    ...(deletes?.length ? { deletes: published(deletes, current?.deletes, number) } : {}),
  };
  if (current?.iceberg.root === root && hasSameContents(current, table)) return { ...table, iceberg: current.iceberg };
  return {
    ...table,
    iceberg: {
      uuid: current?.iceberg.uuid ?? randomUUID(),
      lastFieldId: Math.max(lastFieldId, current?.iceberg.lastFieldId ?? 0),
      root,
      changedIn: number,
      changedAt: publishedAt,
    },
  };
}

/** Gives the new files their `addedIn`. A list without any stays the same object, and so is not encoded again. */
function published<File extends ReplicaFile | DeleteFile>(
  files: readonly File[],
  current: readonly File[] | undefined,
  number: number,
): readonly File[] {
  if (files.every(({ addedIn }) => addedIn > 0)) return files;
  const known = new Map(current?.map(({ key, addedIn }) => [key, addedIn]));
  return files.map((file) => (file.addedIn > 0 ? file : { ...file, addedIn: known.get(file.key) ?? number }));
}

type IcebergContents = Pick<ReplicaTable, 'columns' | 'files' | 'deletes'>;

function hasSameContents(a: IcebergContents, b: IcebergContents): boolean {
  if (a.columns === b.columns && a.files === b.files && a.deletes === b.deletes) return true;
  const textOf = (table: IcebergContents): string => {
    const fields = table.columns.map(({ name, fieldId, stored }) => [name, fieldId, stored]);
    return JSON.stringify([fields, rowFiles(table).map(({ key }) => key)]);
  };
  return textOf(a) === textOf(b);
}
