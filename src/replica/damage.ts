import { basename } from 'node:path/posix';
import { DamagedFileError, type FileFault, type ObjectStore, type StoredObject } from '../storage/store.ts';
import { listSchemas } from './listing.ts';
import { storedFiles } from './table-files.ts';
import type { ReplicaName, ReplicaTable, StoredFile } from './version.ts';

/** This folder holds an empty object for each file that failed its checksum, under the same name as the file. */
const reportFolder = '_tarndb/damaged/';

/**
 * Records that a file failed its checksum, for `sync` and `status`, which cannot tell that from a listing. It is not an
 * error if this fails, since a server may have only read access to the storage.
 */
export async function reportAltered(store: ObjectStore, key: string): Promise<void> {
  await store.put(reportFolder + basename(key), Buffer.alloc(0)).catch(() => {});
}

/** Knows which files of tables are missing, have the wrong size, or were reported as altered and still are. */
export class Inventory {
  /** The faults that were found by reading, after the listing was made. */
  private readonly found = new Map<string, FileFault>();

  private constructor(
    /** The listing that this was made from. */
    readonly objects: readonly StoredObject[],
    private readonly sizes: ReadonlyMap<string, number> | undefined,
    private readonly altered: ReadonlySet<string>,
    /** The keys of the reports about files that have since been repaired or removed. */
    readonly outdatedReports: readonly string[],
  ) {}

  /** Returns an inventory that has not looked at the storage, and knows of no damage. */
  static unchecked(): Inventory {
    return new Inventory([], undefined, new Set(), []);
  }

  /** Lists the folders of `covered`, and reads only those files of `tables` that have been reported. */
  static async take(
    store: ObjectStore,
    tables: readonly ReplicaTable[],
    covered: readonly ReplicaName[] = tables,
  ): Promise<Inventory> {
    const [objects, reports] = await Promise.all([listSchemas(store, covered), store.list(reportFolder)]);
    const sizes = new Map(objects.map(({ key, bytes }) => [key, bytes]));
    const outdated = new Set(reports.map(({ key }) => key));
    const altered = new Set<string>();
    for (const file of reports.length > 0 ? tables.flatMap(storedFiles) : []) {
      const report = reportFolder + basename(file.key);
      if (!outdated.has(report) || (await isIntact(store, file))) continue;
      altered.add(file.key);
      outdated.delete(report);
    }
    return new Inventory(objects, sizes, altered, [...outdated]);
  }

  /**
   * Returns what is known to be wrong with a file, if anything. The file must belong to one of the `covered` tables.
   */
  faultOf({ key, bytes }: Pick<StoredFile, 'key' | 'bytes'>): FileFault | undefined {
    if (!this.sizes) return this.found.get(key);
    if (!this.sizes.has(key)) return 'missing';
    if (this.sizes.get(key) !== bytes) return 'resized';
    return this.altered.has(key) ? 'altered' : this.found.get(key);
  }

  /** Records a fault that was found by reading a file, and says whether it is news. */
  add({ key, fault }: DamagedFileError): boolean {
    const isNew = !this.found.has(key);
    this.found.set(key, fault);
    return isNew;
  }

  /** A phrase for each damaged file, such as `public/t/data/tarndb-1.parquet is missing`. */
  describe(files: readonly StoredFile[]): string[] {
    return files.flatMap((file) => {
      const fault = this.faultOf(file);
      return fault ? new DamagedFileError(file.key, fault).message : [];
    });
  }
}

/** Whether a file matches its SHA-256. This reads all of it from the storage itself, not from a cache. */
export async function isIntact(store: ObjectStore, file: StoredFile): Promise<boolean> {
  try {
    return (await store.digest(file)) === file.sha256;
  } catch (error) {
    if (error instanceof DamagedFileError) return false;
    throw error;
  }
}
