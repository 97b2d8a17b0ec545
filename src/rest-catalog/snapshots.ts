import pLimit from 'p-limit';
import { type ListedSnapshot, summaryOf, tableMetadata } from '../iceberg/metadata.ts';
import { canPromote } from '../iceberg/schema.ts';
import type { TableName } from '../replica/definitions.ts';
import { snapshotOf } from '../replica/export.ts';
import { listVersions, readVersion } from '../replica/history.ts';
import { wholeMetadataKeys } from '../replica/metadata-keys.ts';
import { folderOf, labelOf } from '../replica/names.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import { obstacleToReading, type WholeTable, wholeTables } from '../replica/whole-tables.ts';
import { type ObjectStore, StorageError, type StoredObject } from '../storage/store.ts';
import type { StoredField } from '../types/stored.ts';
import { CatalogError } from './errors.ts';

/** What the catalog needs of a table in one version. Versions in which the table is unchanged share the object. */
interface TableState extends Pick<ListedSnapshot, 'fields' | 'manifestList' | 'summary'> {
  readonly uuid: string;
  readonly root: string;
  readonly lastFieldId: number;
  /** The sync writes this object last, so the state can be read once it exists. */
  readonly metadataKey: string;
  readonly obstacle: string | undefined;
}

interface VersionStates {
  readonly number: number;
  readonly publishedAt: number;
  readonly byFolder: ReadonlyMap<string, TableState>;
}

/**
 * Presents each kept version as a snapshot of each of its tables. The snapshot has the version's number as its id and
 * `v<number>` as its tag, so every server gives the same answer. Its manifests are the ones that the sync wrote.
 */
export class Snapshots {
  /** The versions that have been read, by their stored objects. A key alone is used again after a wipe. */
  private versions = new Map<string, Promise<VersionStates | undefined>>();
  private readonly limit = pLimit(8);
  private lastRead: VersionStates | undefined;

  constructor(
    private readonly store: ObjectStore,
    private readonly warn: (message: string) => void,
  ) {}

  /** Returns the specification's LoadTableResult. */
  async load(name: TableName): Promise<object> {
    const folder = folderOf(name);
    const [versions, objects] = await Promise.all([this.keptVersions(), this.store.list(`${folder}/metadata/`)]);
    const history = versions.flatMap((version) => {
      const state = version.byFolder.get(folder);
      return state ? { ...version, state } : [];
    });
    const latest = history.at(-1)?.state;
    if (latest?.obstacle) {
      throw new CatalogError('BadRequestException', `Cannot serve ${labelOf(name)}: ${latest.obstacle}.`);
    }
    // The metadata follows the versions with a delay, and skips some of them.
    const written = new Set(objects.map(({ key }) => key));
    const exported = history.filter(
      ({ state }) => state.uuid === latest?.uuid && !state.obstacle && written.has(state.metadataKey),
    );
    const current = exported.pop();
    if (!current) {
      const message = `No sync has written the Iceberg metadata of ${labelOf(name)} yet. Try again after the next one.`;
      throw new CatalogError('ServiceUnavailableException', message);
    }
    const { uuid, root, lastFieldId, metadataKey, fields } = current.state;
    const listed = ({ number, publishedAt, state }: typeof current): ListedSnapshot => ({
      ...state,
      id: number,
      tag: `v${number}`,
      createdAt: publishedAt,
    });
    const earlier = exported.filter(({ state }) => state.root === root && canEvolve(state.fields, fields)).map(listed);
    const table = { uuid, lastFieldId, location: `${root}/${folder}`, current: listed(current), earlier };
    return { 'metadata-location': `${root}/${metadataKey}`, metadata: tableMetadata(table), config: {} };
  }

  /** Reads each version once, and forgets those that have expired. The oldest comes first. */
  private async keptVersions(): Promise<VersionStates[]> {
    const identityOf = ({ key, bytes, modifiedAt }: StoredObject): string => `${key} ${bytes} ${modifiedAt}`;
    const kept = (await listVersions(this.store)).map((object) => {
      const identity = identityOf(object);
      const states = this.versions.get(identity) ?? this.limit(() => this.read(object.number, identity));
      return [identity, states] as const;
    });
    this.versions = new Map(kept);
    return (await Promise.all(this.versions.values())).filter((version) => version !== undefined);
  }

  /** A damaged version is left out. A failure of the storage fails the request, and the next one tries again. */
  private async read(number: number, identity: string): Promise<VersionStates | undefined> {
    try {
      const version = await readVersion(this.store, number);
      return version && this.statesIn(version);
    } catch (error) {
      if (error instanceof StorageError) {
        this.versions.delete(identity);
        throw error;
      }
      this.warn(`The catalog has no snapshots for version ${number}. ${(error as Error).message}`);
      return undefined;
    }
  }

  private statesIn(version: ReplicaVersion): VersionStates {
    const byFolder = new Map<string, TableState>();
    for (const whole of wholeTables(version)) {
      const folder = folderOf(whole.table);
      byFolder.set(folder, stateOf(whole, this.lastRead?.byFolder.get(folder)));
    }
    this.lastRead = { number: version.number, publishedAt: Date.parse(version.publishedAt), byFolder };
    return this.lastRead;
  }
}

/** Returns `known` itself if the table is in that state. */
function stateOf(whole: WholeTable, known: TableState | undefined): TableState {
  const { uuid, root, lastFieldId } = whole.table.iceberg;
  const keys = wholeMetadataKeys(whole);
  const obstacle = obstacleToReading(whole);
  if (known?.uuid === uuid && known.metadataKey === keys.metadata && known.obstacle === obstacle) return known;
  return {
    uuid,
    root,
    lastFieldId,
    metadataKey: keys.metadata,
    obstacle,
    fields: whole.table.columns,
    manifestList: `${root}/${keys.manifestList}`,
    summary: summaryOf(snapshotOf(whole)),
  };
}

/**
 * Whether an old snapshot is safe to read beside the current schema. Readers may look a filter's column up in the
 * current schema, and compare its value with the old files' bounds for that field id. So a name must not have passed to
 * another of the old fields, as it does when two columns swap their names, and no field's type may have become another.
 */
function canEvolve(old: readonly StoredField[], current: readonly StoredField[]): boolean {
  if (old === current) return true;
  const byId = new Map(old.map((field) => [field.fieldId, field]));
  const names = new Set(old.map(({ name }) => name));
  return current.every(({ name, fieldId, stored }) => {
    const was = byId.get(fieldId);
    return !was || (canPromote(was.stored, stored) && (was.name === name || !names.has(name)));
  });
}
