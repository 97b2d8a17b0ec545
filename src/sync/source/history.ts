/**
 * Shows that a server which has restarted continues the history of an earlier run, and is not a restored copy.
 *
 * Postgres writes its statistics to disk only at a clean shutdown, and discards them whenever it recovers from a crash or
 * a backup. From version 16 they include the microsecond at which each table was last scanned. So once in each run of the
 * server, a sync scans a small table that nothing else reads, and stores that time as its *mark*. A later run can have the
 * same mark only if it started from the files which that run left when it ended, after the sync.
 */

import type { SourceMoment } from '../../replica/version.ts';
import { faultOf } from './faults.ts';
import type { SnapshotConnection, SourceSnapshot } from './snapshot.ts';

/** Every database has these tables, and every role may read them. They take turns, so the last three runs are known. */
const markedTables = ['sql_features', 'sql_implementation_info', 'sql_sizing'];

export interface HistoryMark {
  readonly table: string;
  /** When the table was last scanned, in seconds since 1970. */
  readonly at: string | null;
  readonly isOfThisRun: boolean | null;
}

/** Returns the marks, oldest first. There are none before version 16, or if the role may not read them. */
export async function readMarks(connection: SnapshotConnection): Promise<HistoryMark[]> {
  const marks = connection.query<HistoryMark>(
    `SELECT relname AS table, extract(epoch FROM scanned)::text AS at,
      scanned > pg_postmaster_start_time() AS "isOfThisRun"
    FROM pg_stat_all_tables t, to_jsonb(t) fields, CAST(fields ->> 'last_seq_scan' AS timestamptz) scanned
    WHERE schemaname = 'information_schema' AND relname = ANY ($1) AND fields ? 'last_seq_scan'
      AND current_setting('track_counts')::bool AND has_table_privilege(relid, 'SELECT')
    ORDER BY scanned NULLS FIRST, relname`,
    [markedTables],
  );
  return marks.catch(unlessRefused).then((rows) => rows ?? []);
}

/** Replaces the oldest mark unless this run has one, and says whether it did. It shows once the transaction has ended. */
export async function leaveMark(connection: SnapshotConnection, marks: readonly HistoryMark[]): Promise<boolean> {
  const [oldest] = marks;
  if (!oldest || marks.some(({ isOfThisRun }) => isOfThisRun)) return false;
  const scan = connection.query(`SELECT pg_stat_force_next_flush() FROM information_schema.${oldest.table} LIMIT 1`);
  return (await scan.catch(unlessRefused)) !== undefined;
}

function unlessRefused(error: unknown): undefined {
  if (faultOf(error).kind !== 'other') throw error;
  return undefined;
}

/** Whether every transaction that had committed at an earlier moment is a part of the snapshot's own history. */
export function continuesHistory({ moment, marks }: SourceSnapshot, earlier: SourceMoment): boolean {
  if (earlier.server === moment.server) return true;
  const isMarked = marks.some(({ at }) => at === earlier.mark);
  return isMarked && earlier.cluster === moment.cluster && earlier.transactions <= moment.transactions;
}
