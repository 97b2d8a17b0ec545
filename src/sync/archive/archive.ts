import { rm } from 'node:fs/promises';
import { digestsOf } from '../../parquet/file.ts';
import type { Lease } from '../../replica/lease.ts';
import type { ReplicaColumn, ReplicaFile } from '../../replica/version.ts';
import { quoteName, quoteText } from '../../types/quoting.ts';
import { duckdbType } from '../../types/stored.ts';
import type { ColumnPlan } from '../columns.ts';
import type { SyncRun } from '../copy-table.ts';
import { columnName, type ScratchDuckDB, scanRows } from '../duckdb.ts';
import type { TablePlan } from '../plan.ts';
import { asText, convertValues, renamedLabels, toDiscard } from './convert.ts';
import { absentFrom, type PresentTable } from './identity.ts';
import { type Candidates, type FamilyMember, isUnchanged, type PresentFiles } from './members.ts';

export type WritingRun = SyncRun & { readonly lease: Lease };

/** A smaller file of archived rows is merged into the next, so that they do not pile up. */
const mergeBelowBytes = 16 * 2 ** 20;

/**
 * Throws if a column may have been renamed unnoticed. When columns can be matched only by name, a rename looks the same
 * as one column being dropped and another added.
 */
function assertColumnsMatch({ lineage, previous, columns }: TablePlan): void {
  const gone = previous?.columns.find((old) => !columns.some((column) => column.previous === old));
  const added = columns.find((column) => !column.previous);
  if (lineage !== 'unrelated' || !gone || !added) return;
  const [oldName, newName] = [quoteName(gone.name), quoteName(added.source.name)];
  throw new Error(
    `the source has been moved or restored, so tarndb cannot tell whether ${oldName} of its archived rows became ${newName}.\n` +
      `Give the table a column ${oldName} again for one sync, by renaming ${newName} back or by adding it, or ${toDiscard}`,
  );
}

/**
 * Computes a table's archived rows. These are the candidate rows whose identity (the primary key, or else the whole
 * row) matches no row that is present.
 */
export class Archiver {
  private readonly present: readonly PresentTable[];

  constructor(
    private readonly run: WritingRun,
    private readonly duckdb: ScratchDuckDB,
    private readonly member: FamilyMember,
    present: readonly PresentFiles[],
  ) {
    this.present = present
      .filter(({ files }) => files.length > 0)
      .map((set) => ({ columns: set.columns, scan: (wanted) => scanRows(run.store, set, wanted) }));
  }

  /** Returns the table's files of archived rows. */
  async archive(all: readonly Candidates[]): Promise<ReplicaFile[]> {
    const intact: Candidates[] = [];
    const selects: string[] = [];
    for (const candidates of all) {
      const select = await this.gone(candidates);
      const gone = Number(await this.duckdb.query(`SELECT count(*) FROM (${select})`));
      if (candidates.isArchived && this.fits(candidates) && gone === candidates.files[0]?.rows) intact.push(candidates);
      else if (gone > 0) selects.push(select);
    }
    if (selects.length > 0) assertColumnsMatch(this.member.plan);
    const staysSeparate = ({ files }: Candidates): boolean =>
      selects.length === 0 || (files[0]?.bytes ?? 0) >= mergeBelowBytes;
    const kept = intact.filter(staysSeparate).flatMap(({ files }) => files);
    if (selects.length === 0) return kept;
    for (const small of intact.filter((candidates) => !staysSeparate(candidates))) selects.push(await this.gone(small));
    return [...kept, await this.write(selects)];
  }

  /** Whether the files have just the table's columns, as they are stored now. */
  private fits({ columns, width }: Candidates): boolean {
    const current = this.member.copy.columns;
    const isSame = (column: ReplicaColumn, index: number): boolean =>
      columns[index]?.fieldId === column.fieldId && isUnchanged(columns[index], column);
    return width === current.length && current.every(isSame);
  }

  /** A query for the candidates that are gone from the source, in the table's columns as they are now. */
  private async gone(candidates: Candidates): Promise<string> {
    const olds = candidates.columns;
    const { plan, copy } = this.member;
    const columns = copy.columns.map((column, index) => {
      const [old, { source }] = [olds[index], plan.columns[index] as ColumnPlan];
      const value = old ? `old.${columnName(old)}` : `NULL::${duckdbType(column.stored)}`;
      const printed = old !== undefined && !isUnchanged(old, column);
      const isNumeric = source.type.base === 'numeric';
      return {
        column,
        index,
        old,
        printed,
        isNumeric,
        value: printed ? asText(value, old.stored, renamedLabels(old, source, plan.lineage)) : value,
      };
    });
    // Rows that were stored before the key's columns existed are identified by all the columns that they have.
    const key = columns.filter(({ column }) => column.inKey);
    const identity = key.length > 0 && key.every(({ old }) => old) ? key : columns.filter(({ old }) => old);
    if (identity.length === 0)
      throw new Error(`no column of its archived rows is left. Bring one back, or ${toDiscard}`);
    const read = olds.filter((old) => old !== undefined);
    let rows = `${scanRows(this.run.store, candidates, read)} old`;

    if (columns.some(({ printed }) => printed)) {
      // Most rows of a table that was altered are still there, and print as they did. Those need no converting.
      const suspects = `(SELECT old.* FROM ${rows} ${absentFrom(this.present, identity)}) old`;
      rows = suspects;
      for (const converted of columns) {
        const { index, old, value, printed } = converted;
        if (!old || !printed) continue;
        const texts = `SELECT ${value} FROM ${suspects}`;
        const values = await convertValues(this.run, this.duckdb, plan, index, old.stored, texts);
        rows += ` LEFT JOIN (${values}) new${index} ON new${index}.f1 = ${value}`;
        Object.assign(converted, { value: `new${index}.f2`, printed: false });
      }
    }
    return `SELECT ${columns.map(({ value }) => value)} FROM ${rows} ${absentFrom(this.present, identity)}`;
  }

  private async write(selects: readonly string[]): Promise<ReplicaFile> {
    const { store, lease } = this.run;
    const { plan, copy } = this.member;
    // DuckDB's names ignore case. Readers go by field id in any event.
    const names = copy.columns.map(({ name, fieldId }) => {
      const namesakes = copy.columns.filter((other) => other.name.toLowerCase() === name.toLowerCase());
      return quoteName(namesakes.length > 1 ? `${name} (${fieldId})` : name);
    });
    const ids = copy.columns.map(({ fieldId, stored }, index) => {
      const id = stored.kind === 'list' ? `{__duckdb_field_id: ${fieldId}, element: ${fieldId + 1}}` : fieldId;
      return `${names[index]}: ${id}`;
    });
    const path = await store.scratchPath();
    try {
      const rows = await this.duckdb.query(`COPY (FROM (${selects.join(' UNION ALL ')}) archived(${names}))
        TO ${quoteText(path)} (FORMAT parquet, COMPRESSION zstd, FIELD_IDS {${ids}}, ROW_GROUP_SIZE_BYTES '32MB')`);
      const file = { rows: Number(rows), ...(await digestsOf(path)), summaries: {} };
      const key = lease.newFileKey(plan.folder);
      await store.upload(key, path);
      const added = { ...file, key, addedIn: 0 };
      lease.keep(plan.folder, added);
      return added;
    } finally {
      await rm(path, { force: true });
    }
  }
}
