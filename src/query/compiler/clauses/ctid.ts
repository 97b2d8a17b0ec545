import { pagingOf } from '../../../replica/pages.ts';
import type { ReplicaFile } from '../../../replica/version.ts';
import type { ColumnSummary } from '../../../types/stored.ts';
import type { StoredTable } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';
import { tidsPerPage } from '../values/tid.ts';

/**
 * The ctids of one stored table. A row's position counts from 0 through the table's files, in the order that the
 * replica version lists them. With 100 rows to a page, position 0 has the ctid (0,1) and position 250 has (2,51).
 */
export class Ctids {
  private readonly rowsPerPage: number;
  private readonly firstPositions = new Map<ReplicaFile, number>();

  constructor(private readonly table: StoredTable) {
    this.rowsPerPage = pagingOf(table).rowsPerPage;
    let position = 0;
    for (const file of table.files) {
      this.firstPositions.set(file, position);
      position += file.rows;
    }
  }

  /** The ctid of the row at a position. */
  at(position: Sql): Sql {
    return sql`(${position} // ${this.rowsPerPage} * ${tidsPerPage} + ${position} % ${this.rowsPerPage} + 1)`;
  }

  /** The position of each row that `read_parquet` returns from these files. */
  positionIn(files: readonly ReplicaFile[]): Sql {
    const firsts = files.map((file) => this.firstPosition(file));
    if (firsts.length === 1) return sql`(${firsts} + file_row_number)`;
    return sql`([${firsts}][CAST(file_index AS BIGINT) + 1] + file_row_number)`;
  }

  /** The positions from the first of these files up to the end of the last. A table without columns has no files. */
  span(files: readonly ReplicaFile[]): [start: number, end: number] {
    const [first, last] = [files[0], files.at(-1)];
    if (first && last) return [this.firstPosition(first), this.firstPosition(last) + last.rows];
    return [0, this.table.files.length === 0 ? this.table.rows : 0];
  }

  /** The lowest and highest ctid in a file, by which a scan can skip it. */
  bounds(file: ReplicaFile): Pick<ColumnSummary, 'min' | 'max'> {
    const first = this.firstPosition(file);
    const ctid = (position: number): string =>
      String(Math.floor(position / this.rowsPerPage) * tidsPerPage + (position % this.rowsPerPage) + 1);
    return { min: ctid(first), max: ctid(first + file.rows - 1) };
  }

  private firstPosition(file: ReplicaFile): number {
    return required(this.firstPositions.get(file));
  }
}
