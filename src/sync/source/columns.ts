import type { SnapshotConnection } from './snapshot.ts';
import { type ColumnType, readTypes } from './types.ts';

export interface SourceColumn extends ColumnType {
  readonly name: string;
  readonly number: number;
  /** The type as SQL writes it, with its modifier, such as `numeric(10,2)`. */
  readonly typeName: string;
  readonly inKey: boolean;
  /** The expression of a virtual generated column. */
  readonly computed: string | null;
  /** Whether the role may read the column in a query that names its table. */
  readonly readable: boolean;
}

type ColumnRow = Omit<SourceColumn, keyof ColumnType> & Record<'attrelid' | 'atttypid' | 'atttypmod', number>;

/** The columns of these relations, by their OIDs. */
export async function readColumns(
  connection: SnapshotConnection,
  oids: readonly number[],
): Promise<Map<number, SourceColumn[]>> {
  const rows = await connection.query<ColumnRow>(
    `SELECT attrelid, atttypid, atttypmod, attname AS name, attnum AS number,
      format_type(atttypid, atttypmod) AS "typeName",
      has_column_privilege(attrelid, attnum, 'SELECT') AS readable,
      EXISTS (SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey)) AS "inKey",
      (SELECT adbin::text FROM pg_attrdef WHERE attgenerated = 'v' AND adrelid = attrelid AND adnum = attnum) AS computed
    FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [oids],
  );
  const describe = await readTypes(
    connection,
    rows.map(({ atttypid }) => atttypid),
  );
  const columns = new Map(oids.map((oid) => [oid, [] as SourceColumn[]]));
  for (const { attrelid, atttypid, atttypmod, name, number, typeName, inKey, computed, readable } of rows) {
    columns
      .get(attrelid)
      ?.push({ name, number, typeName, inKey, computed, readable, ...describe(atttypid, atttypmod) });
  }
  return columns;
}
