import { total } from '../collections/total.ts';
import type { ReplicaTable } from './version.ts';

export const pageBytes = 8192;

/** A row's number within its page has 16 bits, and some clients read it as signed. */
const mostRowsPerPage = 2 ** 15 - 1;

export interface Paging {
  /** The table's `relpages`. Every page but the last is full. */
  readonly pages: number;
  readonly rowsPerPage: number;
}

/** The number of a table's rows, including the deleted ones that its files still hold. */
export function storedRows({ rows, files }: Pick<ReplicaTable, 'rows' | 'files'>): number {
  return files.length === 0 ? rows : total(files, 'rows');
}

/**
 * Divides a table's rows evenly among imaginary heap pages, which give each row its `ctid`. Clients split a table into
 * ranges of pages by `relpages` or by `pg_relation_size() / 8192`, so there are no more pages than the files would fill,
 * unless the rows need more.
 */
export function pagingOf(table: Pick<ReplicaTable, 'rows' | 'files'>): Paging {
  const rows = storedRows(table);
  const filledPages = Math.max(Math.floor(total(table.files, 'bytes') / pageBytes), 1);
  const rowsPerPage = Math.min(Math.max(Math.ceil(rows / filledPages), 1), mostRowsPerPage);
  return { pages: Math.ceil(rows / rowsPerPage), rowsPerPage };
}

/** The size of a table's files, raised if they are so well compressed that it would not cover all the table's pages. */
export function relationBytes(table: Pick<ReplicaTable, 'rows' | 'files'>): number {
  const { pages } = pagingOf(table);
  return Math.max(total(table.files, 'bytes'), pages > 1 ? pages * pageBytes : 0);
}
