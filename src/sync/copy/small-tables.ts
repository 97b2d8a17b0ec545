import { canonicalSettings } from '../../types/stored.ts';
import { isUnaltered } from '../source/ddl.ts';
import { batchSize, type SnapshotConnection } from '../source/snapshot.ts';
import { type FingerprintJob, type FingerprintRow, fingerprintOf, fingerprintQuery } from './range.ts';

/** A table of up to this many heap blocks (2 MB) takes about as long to fingerprint as a job takes to reach a thread. */
export const smallTableBlocks = 256;

/**
 * Fingerprints small tables in batches, with one round trip to read a batch and one to check it for DDL. In a large
 * schema most tables are small and unchanged, and reading each of them alone would take most of a sync's time.
 */
export class SmallTables {
  /** The batch that is still taking jobs. It is sent once the callers that are running now have added theirs. */
  private open: { readonly jobs: FingerprintJob[]; readonly fingerprints: Promise<string[] | undefined> } | undefined;

  constructor(private readonly connection: SnapshotConnection) {}

  /**
   * Returns undefined if a table in the batch is locked, cannot be read or has been altered. The caller must then read its
   * table alone, which waits for the lock or reports the cause.
   */
  async fingerprint(job: FingerprintJob): Promise<string | undefined> {
    if (!this.open || this.open.jobs.length === batchSize) {
      const jobs: FingerprintJob[] = [];
      this.open = { jobs, fingerprints: Promise.resolve().then(() => this.read(jobs)) };
    }
    const { jobs, fingerprints } = this.open;
    const index = jobs.push(job) - 1;
    return (await fingerprints)?.[index];
  }

  private async read(jobs: readonly FingerprintJob[]): Promise<string[] | undefined> {
    if (this.open?.jobs === jobs) this.open = undefined;
    const { connection } = this;
    const results = await connection.tryBatch<FingerprintRow>(
      jobs.map(fingerprintQuery),
      canonicalSettings.search_path,
    );
    if (!results) return undefined;
    // DDL ignores snapshots. If any has touched one of the tables, its fingerprint cannot be trusted.
    const dependencies = jobs.map((job) => job.dependencies);
    const canBeTrusted = await isUnaltered(connection, dependencies);
    return canBeTrusted ? results.map(fingerprintOf) : undefined;
  }
}
