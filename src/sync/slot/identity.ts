import { quoteName } from '../../types/quoting.ts';
import { hashOf } from '../hash.ts';
import type { TablePlan } from '../plan.ts';
import type { SourceColumn } from '../source/columns.ts';
import type { SnapshotConnection } from '../source/snapshot.ts';

export interface KeyColumn extends SourceColumn {
  /** Its name as the stream sends it, with a character for each byte. */
  readonly sentName: string;
  /** The operator that its index compares with, such as `OPERATOR("pg_catalog".=)`. */
  readonly equals: string;
}

/** What a table's own definition means for following it. It has either a `key` or an `obstacle`. */
export interface TableIdentity {
  /** The table's name as Postgres would print it in a statement. */
  readonly name: string;
  readonly isOwned: boolean;
  /** A hash that changes with any DDL on the table, even if that is undone again. */
  readonly shape: string;
  readonly key?: readonly KeyColumn[];
  /** Why the stream cannot name its changed rows. It completes "It is scanned, because …". */
  readonly obstacle?: string;
}

interface IdentityRow {
  readonly oid: number;
  readonly name: string;
  readonly isOwned: boolean;
  readonly isLogged: boolean;
  readonly isFull: boolean;
  readonly generated: readonly number[];
  readonly catalogRows: string;
  readonly key: readonly { number: number; hexName: string; schema: string; operator: string }[] | null;
}

/** The condition under which Postgres takes the index `i` for the replica identity of the table `c`. */
export const isIdentityIndex = `indrelid = c.oid AND indisvalid AND indislive AND indimmediate
  AND CASE relreplident WHEN 'i' THEN indisreplident WHEN 'n' THEN false ELSE indisprimary END`;

// Under REPLICA IDENTITY FULL the stream has the whole old row, and the primary key is taken from that.
const query = `
  SELECT c.oid, format('%I.%I', nspname, relname) AS name, pg_has_role(relowner, 'USAGE') AS "isOwned",
    relpersistence = 'p' AND c.oid >= 16384 AS "isLogged", relreplident = 'f' AS "isFull",
    ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = c.oid AND attgenerated <> '' AND NOT attisdropped) AS generated,
    concat_ws(' ', c.xmin, i.indexrelid, i.xmin,
      ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
      ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = c.oid ORDER BY oid)) AS "catalogRows",
    (SELECT json_agg(json_build_object('number', attnum, 'schema', s.nspname, 'operator', oprname,
        'hexName', encode(convert_to(attname, getdatabaseencoding()), 'hex')) ORDER BY place)
      FROM unnest(indkey::int2[], indclass::oid[]) WITH ORDINALITY part (number, class, place)
        JOIN pg_attribute ON attrelid = c.oid AND attnum = number
        JOIN pg_opclass k ON k.oid = class AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
        JOIN pg_amop ON (amopfamily, amoplefttype, amoprighttype, amopstrategy) = (opcfamily, opcintype, opcintype, 3)
        JOIN pg_operator o ON o.oid = amopopr JOIN pg_namespace s ON s.oid = oprnamespace
      HAVING count(*) = indnkeyatts) AS key
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace LEFT JOIN pg_index i ON ${isIdentityIndex}
  WHERE c.oid = ANY ($1)`;

/** Returns the identities of these tables by their OIDs. `version` is the source's major version. */
export async function readIdentities(
  connection: SnapshotConnection,
  plans: readonly TablePlan[],
  version: number,
): Promise<Map<number, TableIdentity>> {
  const rows = await connection.query<IdentityRow>(query, [plans.map(({ relation }) => relation.oid)]);
  const byOid = new Map(rows.map((row) => [row.oid, row]));
  return new Map(
    plans.map((plan) => {
      const row = byOid.get(plan.relation.oid) as IdentityRow;
      const obstacle = obstacleOf(plan, row, version);
      const following = obstacle ? { obstacle } : { key: keyOf(plan, row) };
      return [row.oid, { name: row.name, isOwned: row.isOwned, shape: shapeOf(plan, row), ...following }];
    }),
  );
}

function shapeOf({ identity, ancestors, archive, reading }: TablePlan, { catalogRows }: IdentityRow): string {
  const columns = reading.columns.map(({ name, typeHash }) => [name, typeHash]);
  return hashOf([identity, catalogRows, ancestors, archive, reading.through.oid, columns]);
}

function keyOf({ reading }: TablePlan, { key }: IdentityRow): KeyColumn[] {
  return (key ?? []).map(({ number, hexName, schema, operator }) => ({
    ...(reading.columns.find((column) => column.number === number) as SourceColumn),
    sentName: Buffer.from(hexName, 'hex').toString('latin1'),
    equals: `OPERATOR(${quoteName(schema)}.${operator})`,
  }));
}

function obstacleOf({ relation, reading }: TablePlan, row: IdentityRow, version: number): string | undefined {
  if (relation.kind === 'm') return 'it is a materialized view';
  if (relation.kind === 'f') return 'it is a foreign table';
  if (!relation.isHeap) return 'an extension stores its rows';
  if (!row.isLogged) return 'it is unlogged';
  if (!row.key) return 'it has no primary key or index as its replica identity';
  if (reading.through.rowSecurity) return 'a policy can show or hide a row that has not changed';
  if (reading.through.access !== 'table') return 'the role may read only some of its columns';
  if (!reading.ranged) return 'it has values that print as the names of other objects';

  const numbers = row.key.map(({ number }) => number);
  // Such a column is not sent. From version 18 on, publishing the table would also make its updates fail.
  if (row.generated.some((number) => row.isFull || numbers.includes(number)))
    return 'its replica identity has a generated column';
  if (reading.hidden.length === 0) return undefined;
  const isKeyRead = numbers.every((number) => reading.columns.some((column) => column.number === number));
  if (row.isFull || !isKeyRead) return 'its replica identity has an excluded column';
  return version < 15 ? 'Postgres 14 cannot leave its excluded columns out of the stream' : undefined;
}
