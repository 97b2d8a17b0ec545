import { byFolder, folderOf, labelOf } from '../replica/names.ts';
import type { ReplicaName, ReplicaTable, ReplicaVersion } from '../replica/version.ts';
import { type ColumnPlan, planColumns } from './columns.ts';
import { type Lineage, lineageOf } from './lineage.ts';
import type { SyncOptions } from './options.ts';
import type { Reading } from './source/reading.ts';
import type { SourceRelation } from './source/relation.ts';
import type { SourceSnapshot } from './source/snapshot.ts';

/** A relation, and its place in the replica. */
export interface Target extends ReplicaName {
  readonly relation: SourceRelation;
  readonly folder: string;
  /** The folders of the relation's ancestors. */
  readonly ancestors: readonly string[];
  readonly previous: ReplicaTable | undefined;
}

export interface TablePlan extends Target {
  readonly reading: Reading;
  /** The OIDs of the database and the relation. */
  readonly identity: string;
  readonly lineage: Lineage;
  readonly columns: readonly ColumnPlan[];
  readonly archive: boolean;
  readonly warnings: readonly string[];
}

/** The longest name that Postgres allows, in bytes. The embedded Postgres has the same limit. */
const longestName = 63;

export function replicaNameOf({ schema, name }: SourceRelation, schemaPrefix: string): ReplicaName {
  return { schemaPrefix, schema: schemaPrefix + schema, name };
}

export function targetsOf(relations: readonly SourceRelation[], schemaPrefix: string, base: ReplicaVersion): Target[] {
  const stored = byFolder(base.tables);
  const nameOf = (relation: SourceRelation): ReplicaName => replicaNameOf(relation, schemaPrefix);
  return relations.map((relation) => {
    const folder = folderOf(nameOf(relation));
    const ancestors = relation.ancestors.map(nameOf).map(folderOf);
    return { ...nameOf(relation), relation, folder, ancestors, previous: stored.get(folder) };
  });
}

export function planTable(
  target: Target,
  reading: Reading,
  snapshot: SourceSnapshot,
  listedAsArchive: boolean,
  { full = false, dropArchivedRows }: Pick<SyncOptions, 'full' | 'dropArchivedRows'>,
): TablePlan {
  const { relation, previous, schema, schemaPrefix } = target;
  if (previous && previous.schemaPrefix !== schemaPrefix) {
    throw new Error(
      `a sync with the schema prefix "${previous.schemaPrefix}" has that name. Choose another --pg-schema-prefix`,
    );
  }
  if (Buffer.byteLength(schema) > longestName) {
    throw new Error(`its schema's name is over ${longestName} bytes. Choose a shorter --pg-schema-prefix`);
  }
  const archive = listedAsArchive || (previous?.archive === true && !dropArchivedRows);
  const forbidden = reading.hidden.filter((name) => !reading.excluded.some((column) => column.name === name));
  if (archive) assertArchiveKeepsColumns(previous, forbidden, reading.excluded, dropArchivedRows);
  const label = labelOf(target);
  const inParent = reading.through === relation ? '' : ` in ${labelOf(reading.through)}`;
  const warnings = [
    reading.through.rowSecurity &&
      `Row-level security applies to ${label}: the replica has only the rows that this role sees${inParent}. ` +
        'For all rows, give the role BYPASSRLS.',
    forbidden.length > 0 && `${label} lacks the columns that this role may not read: ${forbidden.join(', ')}.`,
    archive &&
      !listedAsArchive &&
      `${label} keeps its archived rows though --pg-incrementally-refreshed-tables does not list it. ` +
        'To discard them, add --drop-archived-rows.',
    archive &&
      !reading.columns.some(({ inKey }) => inKey) &&
      `The archive ${label} has no primary key, so the whole row is the identity: an update also keeps the old row.`,
  ].filter((warning) => warning !== false);
  const identity = `${snapshot.databaseOid}.${relation.oid}`;
  const lineage = lineageOf(previous, snapshot, identity, reading.columns);
  const columns = planColumns(reading.columns, previous, lineage === 'same table', full && !archive);
  return { ...target, reading, identity, lineage, columns, archive, warnings };
}

/** Archived values exist nowhere else, so a missing grant or a mistaken pattern must not discard them. */
function assertArchiveKeepsColumns(
  previous: ReplicaTable | undefined,
  forbidden: readonly string[],
  excluded: Reading['excluded'],
  mayDiscard: boolean | undefined,
): void {
  const isStored = (name: string): boolean => previous?.columns.some((column) => column.name === name) ?? false;
  const withheld = forbidden.find(isStored);
  if (withheld) {
    throw new Error(`the role may no longer read "${withheld}", which archived rows have. Grant it SELECT again`);
  }
  const key = excluded.find(({ inKey }) => inKey);
  if (key) {
    throw new Error(`an archive needs its primary key, and "${key.name}" is excluded. Stop excluding that column`);
  }
  const lost = excluded.find(({ name }) => isStored(name));
  if (lost && previous?.archive && !mayDiscard) {
    throw new Error(
      `its archived rows would lose the excluded column "${lost.name}" for good. To keep the rows without it, sync once ` +
        'with --drop-archived-rows and with every archive listed in --pg-incrementally-refreshed-tables',
    );
  }
}

/** Groups tables that are joined by partitioning or inheritance. Such a family is published together or not at all. */
export function familiesOf(targets: readonly Target[]): Target[][] {
  const families = new Map(targets.map((target) => [target.folder, [target]]));
  for (const { folder, ancestors } of targets) {
    for (const ancestor of ancestors) {
      const [own, other] = [families.get(folder), families.get(ancestor)];
      if (!own || !other || own === other) continue;
      other.push(...own);
      for (const member of own) families.set(member.folder, other);
    }
  }
  return [...new Set(families.values())];
}
