import { setTimeout } from 'node:timers/promises';
import type { ControlConnection } from './control.ts';
import { type Lsn, parseLsn } from './lsn.ts';

/** A replication slot as `pg_replication_slots` describes it. */
export interface SlotState {
  /** Whether it is a slot for pgoutput in this database that sends transactions only when they commit. */
  readonly isSuitable: boolean;
  readonly isLost: boolean;
  /** The process that is reading it. */
  readonly reader: number | null;
  readonly confirmed: Lsn;
  /** How much of the log the source keeps for it. */
  readonly retainedBytes: number;
  /** How much has been written to the log since the confirmed position. */
  readonly lagBytes: number;
}

export async function readSlotState(control: ControlConnection, slot: string): Promise<SlotState | undefined> {
  const [row] = await control.query<Omit<SlotState, 'confirmed'> & { confirmed: string }>(
    `SELECT coalesce(plugin = 'pgoutput' AND database = current_database() AND NOT two_phase, false) AS "isSuitable",
      coalesce(wal_status = 'lost', false) OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL AS "isLost",
      active_pid AS reader, coalesce(confirmed_flush_lsn, '0/0')::text AS confirmed,
      coalesce(pg_current_wal_insert_lsn() - restart_lsn, 0)::float8 AS "retainedBytes",
      coalesce(pg_current_wal_insert_lsn() - confirmed_flush_lsn, 0)::float8 AS "lagBytes"
    FROM pg_replication_slots s WHERE slot_name = $1`,
    [slot],
  );
  return row && { ...row, confirmed: parseLsn(row.confirmed) };
}

/** Reads the slot's state once nobody reads it. The source may take a moment to notice that a reader has gone. */
export async function awaitIdleSlot(control: ControlConnection, slot: string): Promise<SlotState | undefined> {
  for (const deadline = performance.now() + 5000; ; await setTimeout(20)) {
    const state = await readSlotState(control, slot);
    if (state && !state.isSuitable) {
      throw new Error(
        `The replication slot "${slot}" is physical, belongs to another database or plugin, or decodes prepared ` +
          'transactions. Choose another --pg-replication-slot.',
      );
    }
    if (!state?.reader) return state;
    if (performance.now() > deadline) {
      throw new Error(
        `The replication slot "${slot}" is in use by the source's process ${state.reader}. ` +
          'Stop the sync that reads it. Each sync needs a slot of its own.',
      );
    }
  }
}
