import { pagingOf, storedRows } from '../../../replica/pages.ts';
import type { ReplicaFile } from '../../../replica/version.ts';
import type { ColumnSummary } from '../../../types/stored.ts';
import type { StoredTable } from '../context.ts';
import type { Filter } from '../expressions/scope.ts';
import { type Sql, sql } from '../sql.ts';
import { ctidColumn } from '../tree/nodes.ts';
import { required } from '../unsupported.ts';
import { tidsPerPage } from '../values/tid.ts';
import { isComparison } from './pruning.ts';

/** Files that one reader reads, and the condition on `file_row_number` by which it can skip row groups. */
export interface FileSelection {
  readonly files: readonly ReplicaFile[];
  readonly condition?: Sql;
}

/**
 * The ctids of one stored table. A row's position counts from 0 through the table's files, in the order that the
 * replica version lists them. With 100 rows to a page, position 0 has the ctid (0,1) and position 250 has (2,51).
 * A deleted row keeps its position, so the ctids have gaps, as they do in Postgres.
 */
export class Ctids {
  private readonly rowsPerPage: number;
  private readonly firstPositions = new Map<ReplicaFile, number>();
  /** Only the positions from `start` up to `end` can pass the query's filters. */
  private start = 0;
  private end: number;

  constructor(
    private readonly table: StoredTable,
    filters: readonly Filter[],
  ) {
    this.rowsPerPage = pagingOf(table).rowsPerPage;
    let position = 0;
    for (const file of table.files) {
      this.firstPositions.set(file, position);
      position += file.rows;
    }
    this.end = storedRows(table);
    for (const filter of filters) {
      if (filter.attribute === ctidColumn && isComparison(filter))
        this.narrow(filter.operator, filter.operand().constant);
    }
  }

  /** The ctid of the row at a position. */
  at(position: Sql): Sql {
    return sql`(${position} // ${this.rowsPerPage} * ${tidsPerPage} + ${position} % ${this.rowsPerPage} + 1)`;
  }

  /** The position of a row, given the index of its file among these files and its number in that file. */
  positionIn(files: readonly ReplicaFile[], index: Sql, row: Sql): Sql {
    const firsts = files.map((file) => this.firstPosition(file));
    if (firsts.length === 1) return sql`(${firsts} + ${row})`;
    return sql`([${firsts}][CAST(${index} AS BIGINT) + 1] + ${row})`;
  }

  /** The wanted positions from the first of these files to the last. A table without columns has rows and no files. */
  span(files: readonly ReplicaFile[]): [start: number, end: number] {
    const [first, last] = [files[0], files.at(-1)];
    if (!first || !last) return this.table.files.length === 0 ? [this.start, this.end] : [0, 0];
    const end = this.firstPosition(last) + last.rows;
    return [Math.max(this.firstPosition(first), this.start), Math.min(end, this.end)];
  }

  /** Sets apart the files in which the wanted positions start and end, so that only a part of each is read. */
  split(files: readonly ReplicaFile[]): FileSelection[] {
    const whole: ReplicaFile[] = [];
    const selections: FileSelection[] = [];
    for (const file of files) {
      const [start, end] = [this.start - this.firstPosition(file), this.end - this.firstPosition(file)];
      if ([start, end].some((row) => row > 0 && row < file.rows)) {
        selections.push({ files: [file], condition: sql`file_row_number >= ${start} AND file_row_number < ${end}` });
      } else {
        if (whole.length === 0) selections.push({ files: whole });
        whole.push(file);
      }
    }
    return selections;
  }

  /** The lowest and highest ctid in a file, by which a scan can skip it. */
  bounds(file: ReplicaFile): Pick<ColumnSummary, 'min' | 'max'> {
    const first = this.firstPosition(file);
    const ctid = (position: number): string =>
      String(Math.floor(position / this.rowsPerPage) * tidsPerPage + (position % this.rowsPerPage) + 1);
    return { min: ctid(first), max: ctid(first + file.rows - 1) };
  }

  /** Applies `ctid operator tid`. The tid need not be a row's: its item may be 0, or past the end of the page. */
  private narrow(operator: string, tid: string | null | undefined): void {
    const [page, item] = tid?.match(/\d+/g)?.map(Number) ?? [];
    if (page === undefined || item === undefined) return;
    const rowsThrough = (lastItem: number): number =>
      page * this.rowsPerPage + Math.min(Math.max(lastItem, 0), this.rowsPerPage);
    if (!operator.startsWith('<')) this.start = Math.max(this.start, rowsThrough(operator === '>' ? item : item - 1));
    if (!operator.startsWith('>')) this.end = Math.min(this.end, rowsThrough(operator === '<' ? item - 1 : item));
  }

  private firstPosition(file: ReplicaFile): number {
    return required(this.firstPositions.get(file));
  }
}
