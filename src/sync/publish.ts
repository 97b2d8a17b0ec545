import { randomUUID } from 'node:crypto';
import type { Definitions } from '../replica/definitions.ts';
import { createVersion, format, latestVersion } from '../replica/history.ts';
import { mergeDefinitions } from '../replica/merge.ts';
import { byFolder, folderOf, labelOf, sourceNameOf } from '../replica/names.ts';
import type { ReplicaName, ReplicaTable, ReplicaVersion, SourceMoment, TableFailure } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import { hashOf } from './columns.ts';
import { Interrupted } from './source/faults.ts';

/** A table that lacks only what publishing gives it. */
export type Draft = Omit<ReplicaTable, 'iceberg'> & { readonly lastFieldId: number };

/** What a run wants to change in the version that it started from. */
export interface Changes {
  readonly base: ReplicaVersion;
  readonly schemaPrefix: string;
  readonly moment: SourceMoment;
  /** All the source's tables by folder, selected or not. */
  readonly existing: ReadonlyMap<string, unknown>;
  readonly definitions: Definitions;
  readonly drafts: readonly Draft[];
  readonly failures: readonly TableFailure[];
  readonly dropped: readonly ReplicaTable[];
  /** Whether the failure of a table that this run did not cover is still news. */
  readonly keepFailures: boolean;
}

/** Creates the next version. If other syncs published meanwhile, the changes go on top of theirs. */
export async function publish(store: ObjectStore, changes: Changes): Promise<ReplicaVersion> {
  for (;;) {
    const version = apply(await latestVersion(store, changes.base), changes, store.location);
    if (await createVersion(store, version)) return version;
  }
}

function isOlder(a: SourceMoment, b: SourceMoment): boolean {
  return a.server === b.server && a.transactions !== b.transactions ? a.transactions < b.transactions : a.at < b.at;
}

function apply(latest: ReplicaVersion, changes: Changes, root: string): ReplicaVersion {
  const { base, schemaPrefix, drafts, dropped } = changes;
  const next = { number: latest.number + 1, publishedAt: new Date().toISOString() };
  const before = byFolder(base.tables);
  const tables = byFolder(latest.tables);
  const isUntouched = (folder: string): boolean =>
    hashOf([before.get(folder)?.moment]) === hashOf([tables.get(folder)?.moment]);

  // The base was read before the snapshot was taken, so only what was published since can be newer.
  const accepted = drafts.filter((draft) => {
    const folder = folderOf(draft);
    const current = tables.get(folder);
    if (isUntouched(folder)) return true;
    if (current?.schemaPrefix === schemaPrefix && !isOlder(current.moment, draft.moment)) return false;
    if (!canReplace(draft, before.get(folder), current)) {
      throw new Interrupted(`Another sync kept changing ${labelOf(draft)}. Give each sync tables of its own.`, 'run');
    }
    return true;
  });
  for (const folder of dropped.map(folderOf)) {
    const current = tables.get(folder);
    const isGoneSince =
      current && !current.archive && !changes.existing.has(folder) && isOlder(current.moment, changes.moment);
    if (isUntouched(folder) || isGoneSince) tables.delete(folder);
  }
  for (const draft of accepted) tables.set(folderOf(draft), finish(draft, tables.get(folderOf(draft)), next, root));

  const fresh = new Set(accepted.map(folderOf));
  const isOurs = (table: ReplicaName): boolean => table.schemaPrefix === schemaPrefix;
  const kept = [...tables.values()].filter((table) => isOurs(table) && !fresh.has(folderOf(table)));
  const previous = latest.sources.find((source) => source.schemaPrefix === schemaPrefix)?.definitions;
  const superseded = drafts.length > 0 && accepted.length === 0;
  const definitions =
    superseded && previous ? previous : mergeDefinitions(previous, changes.definitions, kept.map(sourceNameOf));
  const sources = [
    ...latest.sources.filter((source) => source.schemaPrefix !== schemaPrefix),
    { schemaPrefix, definitions },
  ];

  const standing = latest.failures.filter(
    (failure) => !isOurs(failure) || (changes.keepFailures && !fresh.has(folderOf(failure))),
  );
  return {
    format,
    ...next,
    sources: sources.sort((a, b) => (a.schemaPrefix < b.schemaPrefix ? -1 : 1)),
    tables: [...tables.values()],
    failures: [...byFolder([...standing, ...changes.failures]).values()],
  };
}

/** Whether a draft made from `before` may take the place of what another sync has put there since. */
function canReplace(draft: Draft, before: ReplicaTable | undefined, current: ReplicaTable | undefined): boolean {
  if (!current || current.schemaPrefix !== draft.schemaPrefix) return false;
  if (current.iceberg.changedIn === before?.iceberg.changedIn && current.archive === before.archive) return true;
  // An archive must be worked out from the rows that are there now, and a file that was let go may be swept.
  const keys = new Set(current.files.map(({ key }) => key));
  return !draft.archive && !current.archive && draft.files.every(({ key, addedIn }) => addedIn === 0 || keys.has(key));
}

function finish(
  { lastFieldId, ...draft }: Draft,
  current: ReplicaTable | undefined,
  { number, publishedAt }: Pick<ReplicaVersion, 'number' | 'publishedAt'>,
  root: string,
): ReplicaTable {
  const contents = ({ columns, files }: Pick<Draft, 'columns' | 'files'>): string =>
    hashOf([columns.map(({ name, fieldId, stored }) => [name, fieldId, stored]), files.map(({ key }) => key)]);
  if (current?.iceberg.root === root && contents(current) === contents(draft)) {
    return { ...draft, files: current.files, iceberg: current.iceberg };
  }
  return {
    ...draft,
    files: draft.files.map((file) => ({ ...file, addedIn: file.addedIn || number })),
    iceberg: {
      uuid: current?.iceberg.uuid ?? randomUUID(),
      lastFieldId: Math.max(lastFieldId, current?.iceberg.lastFieldId ?? 0),
      root,
      changedIn: number,
      changedAt: publishedAt,
    },
  };
}
