import { NeedsWiderType } from '../columns.ts';
import type { CopyColumn } from '../copy/columns.ts';
import type { FingerprintJob, RangeJob } from '../copy/range.ts';
import type { SyncRun } from '../copy-table.ts';
import { needsRowIds, rowsIn } from '../ranges.ts';
import type { Reading } from '../source/reading.ts';
import { type DataFile, TableStorage } from './table-storage.ts';

/** Reads rows of one source table into staged files. Each `from` has FROM and WHERE clauses, without the word FROM. */
export class SourceRows {
  /** Whether the files get lists of row ids. */
  readonly listsRows: boolean;
  /** The columns of the primary key, or else all of them. */
  readonly keyColumns: readonly CopyColumn[];

  constructor(
    private readonly run: Pick<SyncRun, 'pool' | 'lease' | 'options'>,
    private readonly reading: Reading,
    private readonly columns: readonly CopyColumn[],
    private readonly storage: TableStorage,
  ) {
    this.listsRows = needsRowIds(reading, run.options.rangeBytes);
    const key = columns.filter(({ inKey }) => inKey);
    this.keyColumns = key.length > 0 ? key : columns;
  }

  jobOf(from: string): FingerprintJob {
    return { dependencies: this.reading.dependencies, from, isFingerprinted: this.reading.ranged };
  }

  async count(from: string): Promise<number> {
    const { fingerprint } = await this.run.pool.read({ ...this.jobOf(from), isFingerprinted: false, columns: [] });
    return rowsIn([fingerprint]);
  }

  /** Fingerprints the rows and reads them. There is no file if there are no rows or no columns, or in a dry run. */
  copy(from: string): Promise<{ fingerprint: string; file?: DataFile }> {
    return this.stage({ ...this.jobOf(from), columns: this.columns, listsRows: this.listsRows });
  }

  /** Reads the rows with their ids. */
  async read(from: string, columns = this.columns): Promise<DataFile | undefined> {
    return (await this.stage({ ...this.jobOf(from), isFingerprinted: false, columns, listsRows: true })).file;
  }

  readKeys(from: string): Promise<DataFile | undefined> {
    return this.read(from, this.keyColumns);
  }

  private async stage(job: RangeJob): Promise<{ fingerprint: string; file?: DataFile }> {
    const path = this.run.lease && (await this.storage.scratchPath());
    const { fingerprint, file, rowIds, wider } = await this.run.pool.read({ ...job, path });
    if (wider) {
      const positionOf = (index: number): number => this.columns.indexOf(job.columns[index] as CopyColumn);
      throw new NeedsWiderType(new Map([...wider].map(([index, layout]) => [positionOf(index), layout])));
    }
    return { fingerprint, file: file && path ? TableStorage.staged(path, file, rowIds) : undefined };
  }
}
