/** Creates and removes the replication slot and its publication. */

import pg from 'pg';
import { quoteName } from '../../types/quoting.ts';
import { ControlConnection } from './control.ts';
import type { SlotOptions } from './options.ts';
import { ownComment } from './publication.ts';
import { awaitIdleSlot } from './state.ts';
import { connectForReplication } from './stream.ts';

interface Prerequisites {
  readonly role: string;
  readonly canDecode: boolean;
  readonly mayReplicate: boolean;
  readonly hasSenders: boolean;
  readonly hasRoom: boolean;
  readonly slots: number;
  readonly hasPublication: boolean;
  readonly mayPublish: boolean;
  readonly isUnlimited: boolean;
}

// From version 19 on, creating a logical slot raises the level by itself. Amazon's hosts grant a role instead of the
// REPLICATION attribute.
const prerequisitesQuery = `
  SELECT quote_ident(current_user) AS role,
    current_setting('wal_level') = 'logical' OR current_setting('wal_level') = 'replica'
      AND current_setting('effective_wal_level', true) IS NOT NULL AS "canDecode",
    EXISTS (SELECT FROM pg_roles WHERE CASE rolname WHEN current_user THEN rolsuper OR rolreplication
      WHEN 'rds_replication' THEN pg_has_role(oid, 'MEMBER') END) AS "mayReplicate",
    current_setting('max_wal_senders') <> '0' AS "hasSenders", slots,
    slots > (SELECT count(*) FROM pg_replication_slots WHERE slot_name <> $1) AS "hasRoom",
    EXISTS (SELECT FROM pg_publication WHERE pubname = $1) AS "hasPublication",
    has_database_privilege(current_database(), 'CREATE') AS "mayPublish",
    current_setting('max_slot_wal_keep_size') = '-1' AS "isUnlimited"
  FROM CAST(current_setting('max_replication_slots') AS int) slots`;

/** Throws an error with the statements for an administrator, if any are needed. */
function assertPrerequisites(found: Prerequisites, slot: string, entries: readonly string[]): void {
  const restart = '-- Takes effect when Postgres restarts.';
  const tables = entries.length > 0 ? ` FOR TABLE ${entries.join(', ')}` : '';
  const statements = [
    !found.canDecode && `ALTER SYSTEM SET wal_level = logical; ${restart}`,
    !found.hasSenders && `ALTER SYSTEM SET max_wal_senders = 10; ${restart}`,
    !found.hasRoom && `ALTER SYSTEM SET max_replication_slots = ${found.slots + 10}; ${restart}`,
    !found.mayReplicate && `ALTER ROLE ${found.role} REPLICATION;`,
    !found.hasPublication && !found.mayPublish && `CREATE PUBLICATION ${quoteName(slot)}${tables};`,
  ].filter((statement) => statement !== false);
  if (statements.length === 0) return;
  const advice = `The source is not ready for the replication slot "${slot}". Have an administrator run:`;
  throw new Error([advice, ...statements].join('\n  '));
}

/**
 * Makes sure that the publication exists and that the slot can be read. `entries` are the tables that the publication
 * should have, as `CREATE PUBLICATION` takes them.
 */
export async function createSlot(
  control: ControlConnection,
  { url, slot }: SlotOptions,
  entries: readonly string[],
  warn: (message: string) => void,
): Promise<void> {
  const [found] = (await control.query<Prerequisites>(prerequisitesQuery, [slot])) as [Prerequisites];
  assertPrerequisites(found, slot, entries);
  const state = await awaitIdleSlot(control, slot);
  if (found.isUnlimited) {
    warn(
      `If no sync reads the replication slot "${slot}", the source keeps its log until its disk is full. ` +
        "To set a limit, run ALTER SYSTEM SET max_slot_wal_keep_size = '20GB'; SELECT pg_reload_conf();",
    );
  }
  const name = quoteName(slot);
  // The publication comes first, because the stream fails on a change that is older than it.
  if (!found.hasPublication) {
    await control.query(
      `CREATE PUBLICATION ${name}; COMMENT ON PUBLICATION ${name} IS ${pg.escapeLiteral(ownComment)}`,
    );
  }
  if (state && !state.isLost) return;
  if (state)
    warn(`The source has invalidated the replication slot "${slot}". It is made anew, and the tables are scanned.`);

  const client = await connectForReplication(url);
  const waiting =
    "The replication slot cannot be created until the source's open and prepared transactions have ended.";
  const timer = setTimeout(() => warn(waiting), 5000);
  try {
    if (state) await client.query(`DROP_REPLICATION_SLOT ${name}`);
    await client.query(`CREATE_REPLICATION_SLOT ${name} LOGICAL pgoutput NOEXPORT_SNAPSHOT`);
  } finally {
    clearTimeout(timer);
    await client.end();
  }
}

/** Removes the slot and the publication, and says which of them there were. */
export async function dropSlot({ url, slot }: SlotOptions): Promise<{ hadSlot: boolean; hadPublication: boolean }> {
  const control = await ControlConnection.open(url);
  const run = (statement: string): Promise<unknown> =>
    control.query(statement).catch((error) => {
      if (!(error instanceof pg.DatabaseError)) throw error;
      throw new Error(`Cannot remove "${slot}": ${error.message}. Have an administrator run:\n  ${statement};`);
    });
  try {
    const hadSlot = (await awaitIdleSlot(control, slot)) !== undefined;
    if (hadSlot) await run(`SELECT pg_drop_replication_slot(${pg.escapeLiteral(slot)})`);
    const hadPublication = (await control.query('SELECT FROM pg_publication WHERE pubname = $1', [slot])).length > 0;
    if (hadPublication) await run(`DROP PUBLICATION ${quoteName(slot)}`);
    return { hadSlot, hadPublication };
  } finally {
    await control.close();
  }
}
