import type { ReplicaFile } from '../../replica/version.ts';
import type { StartingPoint } from '../continuity.ts';
import { smallTableBlocks } from '../copy/small-tables.ts';
import type { SyncRun } from '../copy-table.ts';
import type { TablePlan } from '../plan.ts';
import { type BlockRange, rowsIn } from '../ranges.ts';
import { differentRows } from '../source/faults.ts';
import { foldRange, hasTooManyRecentRows } from './compaction.ts';
import { compareIds, type ListedRows } from './compare-ids.ts';
import { compareValues, hasSameRows } from './compare-values.ts';
import { hasValueIn, RangeRuns, type RunHashes } from './runs.ts';
import type { SourceRows } from './source-rows.ts';
import { type FileRows, hasRowIds, rowCount, type StoredRows } from './stored-rows.ts';
import type { DataFile } from './table-storage.ts';

/** A range's fingerprint once it is up to date, and the number of rows that were read for that. */
export interface RangeOutcome {
  readonly fingerprint: string;
  readonly rowsCopied: number;
}

/** A range is copied whole if more than this share of its rows is new, since it would soon be rewritten anyway. */
const mostNewShare = 1 / 3;

/** Brings the ranges of one table up to date, each in the cheapest way that is sure. */
export class TableScan {
  constructor(
    private readonly run: SyncRun,
    private readonly plan: TablePlan,
    private readonly signature: string,
    private readonly start: StartingPoint,
    private readonly rows: StoredRows,
    private readonly source: SourceRows,
  ) {}

  /** Fingerprints the one range of a small table in a batch with others, if that may show that nothing is to be copied. */
  async batchedFingerprint([range, ...others]: readonly BlockRange[]): Promise<string | undefined> {
    const { relation, reading } = this.plan;
    if (!range || others.length > 0 || !relation.isHeap || reading.blocks > smallTableBlocks) return undefined;
    if (reading.blocks > 0 && !this.hasKnownRows(range)) return undefined;
    return this.run.smallTables.fingerprint(this.source.jobOf(range.from));
  }

  async syncRange(range: BlockRange, batched: string | undefined): Promise<RangeOutcome> {
    if (batched === undefined && !this.hasKnownRows(range)) return this.copy(range);
    const known = this.start.fingerprints[range.number];
    const scanned = batched === undefined ? await this.runsOf(range).hash(known) : { fingerprint: batched };
    return (await this.update(range, known, scanned)) ?? this.copy(range);
  }

  /** Brings a range up to date without reading all of it, or returns undefined if that cannot be done. */
  private async update(
    range: BlockRange,
    known: string | undefined,
    scanned: RunHashes,
  ): Promise<RangeOutcome | undefined> {
    const { start, rows } = this;
    const { fingerprint } = scanned;
    const nothingCopied = { fingerprint, rowsCopied: 0 };
    if (rowsIn([fingerprint]) === 0) {
      await rows.replaceRange(range.number, undefined);
      return nothingCopied;
    }
    const isUnchanged = fingerprint === known && !(await this.hasAddedValues(range));
    if (isUnchanged) {
      const isComplete = await this.restoreRowIds(range, fingerprint);
      return isComplete ? nothingCopied : undefined;
    }

    const canPatch = start.isTrusted && this.isListed(range);
    const finished = this.finishedCopyOf(range);
    if (finished && (finished.fingerprint === fingerprint || !canPatch)) {
      await rows.replaceRange(range.number, finished.file);
      if (finished.fingerprint === fingerprint) return nothingCopied;
      return hasRowIds(finished.file) ? this.patch(range, scanned) : undefined;
    }
    return canPatch ? this.patch(range, scanned) : undefined;
  }

  private runsOf(range: BlockRange, addedColumns?: readonly string[]): RangeRuns {
    return new RangeRuns(this.run.pool, this.plan.reading, range, addedColumns);
  }

  /** Whether rows of the range may be stored already, under ids that can be trusted. */
  private hasKnownRows(range: BlockRange): boolean {
    const { isTrusted, fingerprints } = this.start;
    return (isTrusted && range.number < fingerprints.length) || this.finishedCopyOf(range) !== undefined;
  }

  /** Whether the id of each of the range's stored rows is known. */
  private isListed({ number }: BlockRange): boolean {
    const file = this.rows.rangeFiles.get(number);
    return file ? hasRowIds(file) : this.rows.recentFiles.size > 0;
  }

  /** Returns the copy of a range that a sync finished but did not publish, if that is intact. */
  private finishedCopyOf({ number }: BlockRange): { fingerprint: string; file: ReplicaFile } | undefined {
    const { lease, inventory } = this.run;
    const finished = this.plan.reading.ranged ? lease?.finished(this.plan.folder, number) : undefined;
    if (finished?.signature !== this.signature) return undefined;
    const { file } = finished;
    const isDamaged = inventory.faultOf(file) || (file.rowIds && inventory.faultOf(file.rowIds));
    return isDamaged || this.hasDeletes(file) ? undefined : finished;
  }

  /** A file that a delete file names must not come back as if it were whole. */
  private hasDeletes({ key }: ReplicaFile): boolean {
    return this.plan.previous?.deletes?.some(({ deleted }) => key in deleted) ?? false;
  }

  /** A new column can have values in rows that were never written again, from its default or its expression. */
  private async hasAddedValues({ from }: BlockRange): Promise<boolean> {
    const { addedColumns } = this.start;
    if (addedColumns.length === 0) return false;
    return (await this.source.count(`${from} AND ${hasValueIn(addedColumns)}`)) > 0;
  }

  /**
   * Gives the file of an unchanged range its row ids if it needs them, and says whether that worked. Nothing promises
   * that Postgres returns the rows in the file's order again, so their keys are read too, and compared with the file's.
   */
  private async restoreRowIds(range: BlockRange, fingerprint: string): Promise<boolean> {
    const { rows, source } = this;
    const file = rows.rangeFiles.get(range.number);
    if (!file || hasRowIds(file) || !source.listsRows || !this.run.lease) return true;
    if (this.hasDeletes(file) || file.rows !== rowsIn([fingerprint])) return false;
    const keys = await source.readKeys(range.from);
    const list = keys?.staged?.rowIds;
    if (!keys || !list) return false;
    const isInOrder = await hasSameRows(rows.storage, source.keyColumns, file, keys);
    await rows.storage.discard(keys);
    if (isInOrder) await this.keepFile(range, file, list);
    return isInOrder;
  }

  /** Deletes the rows that are gone and reads the new ones by their ctids. It does nothing if too many are new. */
  private async patch(range: BlockRange, { fingerprint, hashes }: RunHashes): Promise<RangeOutcome | undefined> {
    const { rows, run, start } = this;
    const count = rowsIn([fingerprint]);
    const stored: ListedRows[] = [];
    for (const part of await rows.rowsOfRange(range.number))
      stored.push({ ...part, ids: await rows.rowIdsOf(part.file) });
    if (count - rowCount(stored) > mostNewShare * count) return undefined;
    const runs = this.runsOf(range, start.addedColumns);
    const current = hashes && start.addedColumns.length === 0 ? hashes : (await runs.hash()).hashes;
    const { gone, ids, added } = await compareIds(runs, current as Int32Array, stored);
    if (rowCount(stored) - rowCount(gone) + added.length !== count) throw differentRows();
    // The last range may reach past its usual end, but a recent row always belongs to the range that its ctid says.
    const liesBeyond = added.some((position) => rows.rangeOf(ids, position) !== range.number);
    if (added.length > mostNewShare * count || liesBeyond) return undefined;

    const outcome = { fingerprint, rowsCopied: added.length };
    if (!run.lease) return outcome;
    const ctids = Array.from(added, (position) => `"(${ids.blocks[position]},${ids.offsets[position]})"`);
    const file =
      added.length > 0 ? await this.source.read(`${range.from} AND ctid = ANY ('{${ctids}}'::tid[])`) : undefined;
    if ((file?.rows ?? 0) !== added.length) throw differentRows();
    await this.apply(range, gone, file);
    return outcome;
  }

  private async apply({ number }: BlockRange, gone: readonly FileRows[], added: DataFile | undefined): Promise<void> {
    const { rows } = this;
    for (const part of gone) rows.delete(part);
    if (!added) return;
    rows.recentFiles.add({ ...added, recent: true });
    if (hasTooManyRecentRows(rows)) await foldRange(rows, number);
  }

  /** Reads all of a range. If its rows come out as they are stored, their files stay. */
  private async copy(range: BlockRange): Promise<RangeOutcome> {
    const { rows, run } = this;
    const { fingerprint, file } = await this.source.copy(range.from);
    const outcome = { fingerprint, rowsCopied: rowsIn([fingerprint]) };
    if (!run.lease) return outcome;
    if (!file) {
      await rows.replaceRange(range.number, undefined);
      return outcome;
    }

    const isStored = (await this.keepSameFile(range, file)) || (await this.keepEqualRows(range, file));
    if (isStored) await rows.storage.discard(file);
    else {
      const added = await rows.storage.upload({ ...file, range: range.number });
      run.lease.finish({ folder: this.plan.folder, signature: this.signature, fingerprint, file: added });
      await rows.replaceRange(range.number, added);
    }
    return outcome;
  }

  /** Keeps the range's old file if the copy has the same bytes, and says whether it has. */
  private async keepSameFile(range: BlockRange, copy: DataFile): Promise<boolean> {
    const { store, inventory, options } = this.run;
    const old = this.plan.previous?.files.find((file) => file.range === range.number);
    if (options.full || old?.sha256 !== copy.sha256 || this.hasDeletes(old)) return false;
    // Putting the same bytes back under the same key repairs the older versions too.
    if (inventory.faultOf(old)) await store.upload(old.key, copy.key);
    await this.keepFile(range, { ...old, checksums: copy.checksums }, copy.staged?.rowIds);
    return true;
  }

  /** Stores only those rows of the copy that differ from the stored ones, and says whether that was worth it. */
  private async keepEqualRows(range: BlockRange, copy: DataFile): Promise<boolean> {
    const { rows, start } = this;
    const file = rows.rangeFiles.get(range.number);
    if (start.isTrusted) return false;
    if (this.isListed(range) && hasRowIds(copy)) {
      const { gone, added } = await compareValues(rows, range.number, copy);
      if (added.length <= mostNewShare * copy.rows) {
        await this.apply(
          range,
          gone,
          added.length > 0 ? await rows.rewrite([{ file: copy, positions: added }]) : undefined,
        );
        return true;
      }
    }
    // A rewritten or restored table often has the same rows in the same order, under other ids.
    if (!file || this.hasDeletes(file)) return false;
    const isSame = await hasSameRows(rows.storage, rows.fields, file, copy);
    if (isSame) await this.keepFile(range, file, copy.staged?.rowIds);
    return isSame;
  }

  /** Makes a stored file the range's only one, with this list of row ids. */
  private async keepFile({ number }: BlockRange, stored: ReplicaFile, list: Uint8Array | undefined): Promise<void> {
    const { rowIds, ...file } = stored;
    const old = this.plan.previous?.files.find(({ key }) => key === file.key)?.rowIds;
    const isOldDamaged = old && this.run.inventory.faultOf(old) !== undefined;
    const kept = list ? await this.rows.storage.withRowIds({ ...file, rowIds: old }, list, isOldDamaged) : file;
    await this.rows.replaceRange(number, kept);
  }
}
