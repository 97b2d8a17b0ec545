/**
 * Keeps the right tables in the publication. Postgres refuses the application's updates and deletes on a published
 * table that has no replica identity. So tables are added one by one and only with `ONLY`: a parent would bring along
 * partitions that are made later, whatever their identity.
 */

import pg from 'pg';
import { quoteName } from '../../types/quoting.ts';
import type { CatalogTable, FollowedCatalog } from './catalog.ts';
import type { ControlConnection } from './control.ts';
import { isIdentityIndex } from './identity.ts';
import { columnListIn, type PublicationEntry } from './membership.ts';

/** Autovacuum gives way only to a statement that has waited for `deadlock_timeout`. Our wait holds up no reads or writes. */
const waitForAutovacuum = `SELECT set_config('lock_timeout', (setting::int + 2000)::text, true)
  FROM pg_settings WHERE name = 'deadlock_timeout'; `;

/** Marks a publication that tarndb made. Any other may have subscribers, who need tables that the sync does not select. */
export const ownComment = 'Kept by tarndb sync. Remove it with tarndb drop-slot.';

/** How long to wait, in milliseconds, before trying again to add or remove a table that was locked. */
const retryAfter = 10_000;

/** Returns how a statement names a table for the publication. A column list keeps excluded values out of the stream. */
export function entryOf({ name, key = [], plan }: CatalogTable): string {
  const list = key.map((column) => quoteName(column.name)).join(', ');
  return `ONLY ${name}${plan.reading.hidden.length > 0 ? ` (${list})` : ''}`;
}

/** Lists the tables named in the publication `$1` on which Postgres refuses updates and deletes because of that. */
function harmedQuery(version: number): string {
  return `SELECT c.oid::regclass::text AS name, pg_has_role(pubowner, 'USAGE') AS "mayAlter"
    FROM pg_publication p JOIN pg_publication_rel r ON prpubid = p.oid JOIN pg_class c ON c.oid = prrelid
      LEFT JOIN pg_index i ON ${isIdentityIndex},
      LATERAL (SELECT relreplident = 'f' AS is_full, (indkey::int2[])[0:indnkeyatts - 1] AS key,
        ${columnListIn(version)} AS list) identity
    WHERE pubname = $1 AND NOT puballtables AND (pubupdate OR pubdelete) AND relkind = 'r' AND (
      CASE WHEN is_full THEN list IS NOT NULL ELSE key IS NULL OR NOT list @> key END
      OR ${version >= 18} AND EXISTS (
        SELECT FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped AND (is_full OR attnum = ANY (key))
          AND attgenerated <> '' AND attgenerated::text <> to_jsonb(p) ->> 'pubgencols'
          AND attnum <> ALL (coalesce(list, '{}'))))`;
}

/** Whether the stream has the values of columns that the sync does not read. */
function sendsHidden({ plan: { reading } }: CatalogTable, entry: PublicationEntry | undefined): boolean {
  const isRead = (number: number): boolean => reading.columns.some((column) => column.number === number);
  return reading.excluded.length > 0 && !entry?.columns?.every(isRead);
}

/**
 * Lists the tables of the publication `$1` that it sends one of the given columns of. Postgres 14 has no column lists,
 * and so no `attnames`.
 */
const exposingQuery = `
  SELECT DISTINCT c.oid::regclass::text AS name
  FROM pg_publication_tables t JOIN pg_namespace n ON nspname = schemaname
    JOIN pg_class c ON (relnamespace, relname) = (n.oid, tablename)
    JOIN unnest($2::oid[], $3::text[]) excluded (relation, name) ON relation = c.oid
  WHERE pubname = $1 AND coalesce(to_jsonb(t) -> 'attnames' ? excluded.name, true) ORDER BY 1`;

export class PublicationKeeper {
  private readonly alter: string;
  private lockedAt = Number.NEGATIVE_INFINITY;
  /** The last catalog under which the publication was found to send no excluded column. */
  private checked: FollowedCatalog | undefined;

  constructor(
    private readonly control: ControlConnection,
    private readonly name: string,
    private readonly warn: (message: string) => void,
  ) {
    this.alter = `ALTER PUBLICATION ${quoteName(name)}`;
  }

  /** Adds the tables that can be followed and removes those that are not wanted. It says whether it changed anything. */
  async update({ publication, tables }: FollowedCatalog): Promise<boolean> {
    if (!publication || performance.now() - this.lockedAt < retryAfter) return false;
    const { entries, mayAlter, hasAllTables, comment } = publication;
    const isUnwanted = (entry: PublicationEntry): boolean => {
      const table = tables.get(entry.relation);
      return !table?.key || sendsHidden(table, entry);
    };
    const isOwn = mayAlter && !hasAllTables && comment === ownComment;
    const unwanted = isOwn ? [...entries.values()].filter(isUnwanted) : [];
    const missing = [...tables.values()].filter(({ key, membership }) => key && !membership.id && !membership.obstacle);
    const forbidden = missing.filter(({ isOwned }) => !isOwned || !mayAlter);
    if (forbidden.length > 0) {
      this.warn(
        'Tables that are not in the publication are scanned. The role may add them only if it owns both them and the ' +
          `publication. Have an administrator run:\n  ${this.alter} ADD TABLE ${forbidden.map(entryOf).join(', ')};`,
      );
    }

    const outcomes: boolean[] = [];
    for (const { name } of unwanted) outcomes.push(await this.remove(name));
    for (const table of missing) if (table.isOwned && mayAlter) outcomes.push(await this.add(table));
    if (outcomes.includes(false)) this.lockedAt = performance.now();
    return outcomes.includes(true);
  }

  /** Throws if the stream would carry the values of an excluded column, whether or not its table is selected. */
  async assertKeepsExcluded(catalog: FollowedCatalog): Promise<void> {
    const { excludedColumns: columns } = catalog;
    if (columns.length === 0 || catalog === this.checked) return;
    const values = [this.name, columns.map(({ relation }) => relation), columns.map(({ name }) => name)];
    const exposing = await this.control.query<{ name: string }>(exposingQuery, values);
    if (exposing.length > 0) {
      throw new Error(
        `The publication "${this.name}" would send the excluded columns of ${exposing.map(({ name }) => name).join(', ')}. ` +
          'Take those tables out of it, or publish them with column lists of only their keys.',
      );
    }
    this.checked = catalog;
  }

  /** Removes the tables whose updates and deletes have begun to fail, and says whether it is done with them all. */
  async removeHarmed(): Promise<boolean> {
    const harmed = await this.control.query<{ name: string; mayAlter: boolean }>(harmedQuery(this.control.version), [
      this.name,
    ]);
    let isDone = true;
    for (const { name, mayAlter } of harmed) {
      const isRemoved = mayAlter && (await this.remove(name, waitForAutovacuum));
      const cause = `${name} has no replica identity that the publication "${this.name}" can use`;
      if (isRemoved) this.warn(`${cause}, so it was taken out of the publication.`);
      else if (mayAlter) isDone = false;
      else {
        const remedy = `Have an administrator run:\n  ${this.alter} DROP TABLE ONLY ${name};`;
        this.warn(`${cause}, so its updates and deletes fail. ${remedy}`);
      }
    }
    return isDone;
  }

  private remove(name: string, prelude = ''): Promise<boolean> {
    return this.attempt((client) => client.query(`${prelude}${this.alter} DROP TABLE ONLY ${name}`));
  }

  /** The table may have lost its identity since the catalog was read. It cannot while the statement's lock is held. */
  private add(table: CatalogTable): Promise<boolean> {
    return this.attempt(async (client) => {
      await client.query(`SAVEPOINT before; ${this.alter} ADD TABLE ${entryOf(table)}`);
      const harmed = await client.query(`${harmedQuery(this.control.version)} AND c.oid = $2::regclass`, [
        this.name,
        table.name,
      ]);
      if (harmed.rows.length > 0) await client.query('ROLLBACK TO before');
    });
  }

  /** Each table has a transaction of its own, because holding several locks could deadlock with the application. */
  private async attempt(change: (client: pg.Client) => Promise<unknown>): Promise<boolean> {
    try {
      await this.control.transaction(change);
      return true;
    } catch (error) {
      if (!(error instanceof pg.DatabaseError) || error.severity === 'FATAL') throw error;
      // The table is locked, or DDL has overtaken the catalog that was read.
      const isTransient = /^(55P03|42P01|42704|42710)$/.test(error.code ?? '');
      if (!isTransient) this.warn(`Cannot change the publication "${this.name}": ${error.message}.`);
      return false;
    }
  }
}
