import { rm, stat } from 'node:fs/promises';
import pg from 'pg';
import { digestOf } from '../../parquet/file.ts';
import type { Lease } from '../../replica/lease.ts';
import type { ReplicaColumn, ReplicaFile } from '../../replica/version.ts';
import type { ColumnPlan } from '../columns.ts';
import { columnName, literal, scan, typeName, type Workbench } from '../duckdb.ts';
import type { Run } from '../mirror.ts';
import { asText, convertValues, renamedLabels } from './convert.ts';
import { type Candidates, isUnchanged, type Member, type Present } from './members.ts';

/** A smaller file of archived rows is merged into the next, so that they do not pile up. */
const settledBytes = 16 * 2 ** 20;

/** Works out a table's archived rows: the candidates whose identity is in no row that is present. */
export class Archiver {
  readonly #run: Run;
  readonly #bench: Workbench;
  readonly #member: Member;
  readonly #present: readonly Present[];
  #tables = 0;

  constructor(run: Run, bench: Workbench, member: Member, present: readonly Present[]) {
    this.#run = run;
    this.#bench = bench;
    this.#member = member;
    this.#present = present.filter(({ files }) => files.length > 0);
  }

  /** Returns the table's files of archived rows. */
  async archive(all: readonly Candidates[], lease: Lease): Promise<ReplicaFile[]> {
    const intact: Candidates[] = [];
    const selects: string[] = [];
    for (const candidates of all) {
      const select = await this.#gone(candidates);
      const [file] = candidates.files;
      if (candidates.isArchived && this.#fits(candidates) && (await this.#count(select)) === file?.rows)
        intact.push(candidates);
      else if ((await this.#count(select)) > 0) selects.push(select);
    }
    const isSettled = ({ files }: Candidates): boolean =>
      selects.length === 0 || (files[0]?.bytes ?? 0) >= settledBytes;
    const kept = intact.filter(isSettled).flatMap(({ files }) => files);
    if (selects.length === 0) return kept;
    for (const small of intact.filter((candidates) => !isSettled(candidates))) selects.push(await this.#gone(small));
    return [...kept, await this.#write(selects, lease)];
  }

  /** Whether the files have just the table's columns, as they are stored now. */
  #fits({ columns, width }: Candidates): boolean {
    const current = this.#member.mirror.columns;
    const isSame = (column: ReplicaColumn, index: number): boolean =>
      columns[index]?.fieldId === column.fieldId && isUnchanged(columns[index], column);
    return width === current.length && current.every(isSame);
  }

  /** A query for the candidates that are gone from the source, in the table's columns as they are now. */
  async #gone({ files, columns: olds }: Candidates): Promise<string> {
    const { plan, mirror } = this.#member;
    const columns = mirror.columns.map((column, index) => {
      const [old, planned] = [olds[index], plan.columns[index] as ColumnPlan];
      const value = old ? `old.${columnName(old)}` : `NULL::${typeName(column.stored)}`;
      const changed = old && !isUnchanged(old, column);
      const text = changed && asText(value, old.stored, renamedLabels(old, planned));
      return { column, index, old, value, text, inKey: planned.source.inKey };
    });
    // Rows from before the key's columns existed are known by what they do have.
    const keyed = columns.some(({ inKey }) => inKey) && columns.every(({ inKey, old }) => old || !inKey);
    const identity = columns.filter(({ inKey, old }) => (keyed ? inKey : old));
    let rows = `${this.#scan(
      files,
      olds.filter((old) => old !== undefined),
    )} old`;
    if (identity.length === 0)
      throw new Error(
        'none of the columns of its archived rows is left. To discard them, sync once with --drop-archived-rows and without listing the table as an archive',
      );

    if (columns.some(({ text }) => text)) {
      // Most rows of a table that was altered are still there, and print as they did. Those need no converting.
      const table = `candidates${this.#tables++}`;
      const absent = this.#absent(
        identity.map(({ column, value, text }) => ({ column, value: text || value, printed: !!text })),
      );
      await this.#bench.query(`CREATE OR REPLACE TABLE ${table} AS SELECT old.* FROM ${rows} ${absent}`);
      rows = `${table} old`;
      for (const converted of columns) {
        const { index, old, text } = converted;
        if (!old || !text) continue;
        const values = await convertValues(
          this.#run,
          this.#bench,
          plan,
          index,
          old.stored,
          `SELECT ${text} FROM ${table} old`,
        );
        rows += ` LEFT JOIN (${values}) new${index} ON new${index}.f1 = ${text}`;
        converted.value = `new${index}.f2`;
      }
    }
    return `SELECT ${columns.map(({ value }) => value)} FROM ${rows} ${this.#absent(identity)}`;
  }

  /** A join that leaves the rows whose values are in no row that is present. */
  #absent(identity: readonly { column: ReplicaColumn; value: string; printed?: boolean }[]): string {
    if (this.#present.length === 0) return '';
    const twins = this.#present.map(({ columns }) =>
      identity.map(({ column }) => columns.find(({ name }) => name === column.name) ?? column),
    );
    // Partitions may store one column in different ways.
    const keys = identity.map((key, index) => {
      const differs = twins.some(
        (twin) => typeName((twin[index] as ReplicaColumn).stored) !== typeName(key.column.stored),
      );
      const comparable = (value: string, { stored }: ReplicaColumn, printed = false): string => {
        const text = printed ? value : differs || key.printed ? asText(value, stored) : value;
        const { base } =
          this.#member.plan.columns.find(({ source }) => source.name === key.column.name)?.source.type ?? {};
        return differs && base === 'numeric' ? `regexp_replace(${text}, '^0+|\\.0*$|(\\.\\d*?)0+$', '\\1', 'g')` : text;
      };
      return { own: comparable(key.value, key.column, key.printed), comparable };
    });
    const selects = this.#present.map(({ files }, table) => {
      const columns = twins[table] as ReplicaColumn[];
      const values = columns.map(
        (column, index) => `${keys[index]?.comparable(columnName(column), column)} AS k${index}`,
      );
      return `SELECT ${values} FROM ${this.#scan(files, columns)}`;
    });
    const matches = keys.map(({ own }, index) => `${own} IS NOT DISTINCT FROM present.k${index}`);
    return `ANTI JOIN (${selects.join(' UNION ALL ')}) present ON ${matches.join(' AND ')}`;
  }

  #scan(files: readonly ReplicaFile[], columns: readonly ReplicaColumn[]): string {
    return scan(
      files.map(({ key }) => this.#run.store.localPath(key)),
      columns,
    );
  }

  async #count(select: string): Promise<number> {
    return Number(await this.#bench.query(`SELECT count(*) FROM (${select})`));
  }

  async #write(selects: readonly string[], lease: Lease): Promise<ReplicaFile> {
    const { store } = this.#run;
    const { plan, mirror } = this.#member;
    // DuckDB's names ignore case. Readers go by field id in any event.
    const names = mirror.columns.map(({ name, fieldId }) => {
      const twins = mirror.columns.filter((other) => other.name.toLowerCase() === name.toLowerCase());
      return pg.escapeIdentifier(twins.length > 1 ? `${name} (${fieldId})` : name);
    });
    const ids = mirror.columns.map(({ fieldId, stored }, index) => {
      const id = stored.kind === 'list' ? `{__duckdb_field_id: ${fieldId}, element: ${fieldId + 1}}` : fieldId;
      return `${names[index]}: ${id}`;
    });
    const path = await store.scratchPath();
    try {
      const rows = await this.#bench.query(`COPY (FROM (${selects.join(' UNION ALL ')}) archived(${names}))
        TO ${literal(path)} (FORMAT parquet, COMPRESSION zstd, FIELD_IDS {${ids}}, ROW_GROUP_SIZE_BYTES '32MB')`);
      const file = { rows: Number(rows), bytes: (await stat(path)).size, sha256: await digestOf(path), summaries: {} };
      const key = lease.newFileKey(plan.folder);
      await store.upload(key, path);
      const added = { ...file, key, addedIn: 0 };
      // No later sync can use it, but a commit whose outcome is unknown may.
      lease.finish({ folder: plan.folder, signature: '', fingerprint: '', file: added });
      return added;
    } finally {
      await rm(path, { force: true });
    }
  }
}
