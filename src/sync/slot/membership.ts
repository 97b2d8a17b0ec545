/** Works out from the catalog whether the publication sends every change of a table. */

import { hashOf } from '../hash.ts';
import type { TablePlan } from '../plan.ts';
import type { SnapshotConnection } from '../source/snapshot.ts';
import type { KeyColumn } from './identity.ts';

/** A table that a publication names. */
export interface PublicationEntry {
  readonly relation: number;
  readonly name: string;
  /** The OID and `xmin` of its row in the catalog. */
  readonly row: string;
  /** The numbers of the columns in its column list, if it has one. */
  readonly columns: readonly number[] | null;
  readonly hasFilter: boolean;
  /** Whether it is named after `FOR ALL TABLES EXCEPT`. */
  readonly isException: boolean;
}

export interface Publication {
  readonly row: string;
  readonly comment: string | null;
  readonly mayAlter: boolean;
  readonly hasAllTables: boolean;
  readonly hasAllChanges: boolean;
  readonly isViaRoot: boolean;
  /** By the tables' OIDs. */
  readonly entries: ReadonlyMap<number, PublicationEntry>;
  /** The rows of the catalog that publish whole schemas, by the schemas' OIDs. */
  readonly schemas: ReadonlyMap<number, string>;
}

/** At most one of these is set. A table with neither is not in the publication. */
export interface Membership {
  /** A hash that changes if the table leaves the publication, even if it comes back. */
  readonly id?: string;
  readonly obstacle?: string;
}

/** Returns SQL for the column list of the `pg_publication_rel` row `r`, which Postgres 14 does not have. */
export function columnListIn(version: number): string {
  return `${version >= 15 ? 'r.prattrs' : 'NULL'}::int2[]`;
}

export async function readPublication(
  connection: SnapshotConnection,
  name: string,
  version: number,
): Promise<Publication | undefined> {
  const [publication] = await connection.query<Omit<Publication, 'entries' | 'schemas'> & { oid: number }>(
    `SELECT oid, oid || ' ' || xmin AS row, obj_description(oid, 'pg_publication') AS comment,
      pg_has_role(pubowner, 'USAGE') AS "mayAlter", puballtables AS "hasAllTables",
      pubinsert AND pubupdate AND pubdelete AS "hasAllChanges", pubviaroot AS "isViaRoot"
    FROM pg_publication WHERE pubname = $1`,
    [name],
  );
  if (!publication) return undefined;
  const entries = await connection.query<PublicationEntry>(
    `SELECT prrelid AS relation, prrelid::regclass::text AS name, oid || ' ' || xmin AS row,
      to_json(${columnListIn(version)}) AS columns, fields ->> 'prqual' IS NOT NULL AS "hasFilter",
      coalesce(fields ->> 'prexcept' = 'true', false) AS "isException"
    FROM pg_publication_rel r, to_jsonb(r) fields WHERE prpubid = $1`,
    [publication.oid],
  );
  const schemaQuery = `SELECT pnnspid AS schema, oid || ' ' || xmin AS row FROM pg_publication_namespace WHERE pnpubid = $1`;
  const schemas =
    version >= 15 ? await connection.query<{ schema: number; row: string }>(schemaQuery, [publication.oid]) : [];
  return {
    ...publication,
    entries: new Map(entries.map((entry) => [entry.relation, entry])),
    schemas: new Map(schemas.map(({ schema, row }) => [schema, row])),
  };
}

export function membershipOf(publication: Publication, { relation }: TablePlan, key: readonly KeyColumn[]): Membership {
  if (!publication.hasAllChanges) return { obstacle: 'the publication leaves out inserts, updates or deletes' };
  // A partition is published if any of its ancestors is. An inheritance child is not.
  const line = relation.isPartition ? [relation, ...relation.ancestors] : [relation];
  const entries = line.flatMap(({ oid }) => publication.entries.get(oid) ?? []);
  const schemas = line.flatMap(({ schemaOid }) => publication.schemas.get(schemaOid) ?? []);
  if (!publication.hasAllTables && entries.length + schemas.length === 0) return {};

  const lacksKey = ({ columns, relation: oid }: PublicationEntry): boolean =>
    columns !== null && (oid !== relation.oid || !key.every(({ number }) => columns.includes(number)));
  if (entries.some(({ isException }) => isException)) return { obstacle: 'the publication makes an exception of it' };
  if (entries.some(({ hasFilter }) => hasFilter)) return { obstacle: 'the publication has a row filter for it' };
  if (entries.some(lacksKey)) return { obstacle: "the publication's column list may leave out its key" };
  if (relation.isPartition && publication.isViaRoot)
    return { obstacle: 'the publication has publish_via_partition_root' };
  return { id: hashOf([publication.row, entries.map(({ row }) => row), schemas]) };
}
