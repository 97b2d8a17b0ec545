import { memoize } from '../../collections/memoize.ts';
import type { SourceType } from '../../types/layout.ts';
import { hashOf } from '../hash.ts';
import { addressOf } from './ddl.ts';
import type { SnapshotConnection } from './snapshot.ts';

interface TypeRow {
  readonly oid: number;
  readonly name: string;
  /** `pg_type.typtype`. */
  readonly kind: string;
  readonly builtIn: boolean;
  readonly isArray: boolean;
  readonly modifier: number;
  readonly delimiter: string;
  /** The types it is made of: a base type, an element, a subtype or attributes. */
  readonly parts: number[];
  /** How many attributes a composite has ever had: one that is dropped and added again has lost its values. */
  readonly attributes: number | null;
  /** The relation that holds a composite's attributes, or 0. */
  readonly relation: number;
  /** An enum's labels by their OIDs. */
  readonly labels: Record<string, string> | null;
}

const query = `
  WITH RECURSIVE types AS (
    SELECT t.*, array_remove(ARRAY[typbasetype, typelem], 0::oid)
      || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped
        ORDER BY attnum)
      || ARRAY(SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) AS parts
    FROM pg_type t),
  used AS (SELECT unnest($1::oid[]) AS oid UNION SELECT unnest(parts) FROM used JOIN types USING (oid))
  SELECT oid, typname AS name, typtype AS kind, typnamespace = 'pg_catalog'::regnamespace AND oid < 10000 AS "builtIn",
    typoutput = 'array_out'::regproc AS "isArray", typtypmod AS modifier, typdelim AS delimiter, parts,
    typrelid AS relation,
    (SELECT relnatts FROM pg_class c WHERE c.oid = typrelid) AS attributes,
    (SELECT json_object_agg(e.oid, enumlabel) FROM pg_enum e WHERE enumtypid = types.oid) AS labels
  FROM used JOIN types USING (oid)`;

/** What a sync must know of a column's type. */
export interface ColumnType {
  readonly type: SourceType;
  /** The character between an array's elements in its text form. */
  readonly delimiter: string;
  /**
   * A description of the type that changes whenever the same stored bytes could print differently, for example after an
   * enum's label is renamed.
   */
  readonly printing: string;
  /** The hash of `printing`, which is what the replica stores. */
  readonly typeHash: string;
  /**
   * Whether a value prints as the name of another object, as `regclass` does. Such a name can change although the row
   * does not.
   */
  readonly namesObjects: boolean;
  /** The labels of an enum, or of an array's enum, by OID. */
  readonly labels?: Readonly<Record<string, string>>;
  /** The addresses of the users' objects that define it. */
  readonly addresses: readonly string[];
}

/** Reads the types with these OIDs, and returns a function that describes a column of one. */
export async function readTypes(
  connection: Pick<SnapshotConnection, 'query'>,
  oids: readonly number[],
): Promise<(oid: number, modifier: number) => ColumnType> {
  const rows = await connection.query<TypeRow>(query, [[...new Set(oids)]]);
  const byOid = new Map(rows.map((row) => [row.oid, row]));
  const rowOf = (oid: number | undefined): TypeRow => byOid.get(oid as number) as TypeRow;
  const closure = (row: TypeRow): TypeRow[] => [row, ...row.parts.map(rowOf).flatMap(closure)];
  const baseOf = (row: TypeRow): TypeRow => (row.kind === 'd' ? baseOf(rowOf(row.parts[0])) : row);

  const resolve = (row: TypeRow, modifier: number): SourceType => {
    if (row.kind === 'd') return resolve(rowOf(row.parts[0]), row.modifier);
    if (row.isArray) return { base: 'array', modifier, element: resolve(rowOf(row.parts[0]), modifier) };
    return { base: row.builtIn ? row.name : row.kind === 'e' ? 'enum' : 'other', modifier };
  };

  const describe = (oid: number, modifier: number): ColumnType => {
    const all = closure(rowOf(oid));
    const base = baseOf(rowOf(oid));
    const scalar = base.isArray ? rowOf(base.parts[0]) : base;
    const printing = JSON.stringify([
      modifier,
      all.map((row) => [row.oid, row.parts.length, row.attributes, row.labels]),
    ]);
    return {
      type: resolve(rowOf(oid), modifier),
      delimiter: scalar.delimiter,
      printing,
      typeHash: hashOf(printing),
      namesObjects: all.some(({ builtIn, name }) => builtIn && (name.startsWith('reg') || name === 'aclitem')),
      labels: baseOf(scalar).labels ?? undefined,
      addresses: all
        .filter(({ builtIn }) => !builtIn)
        .map(({ oid, relation }) => (relation ? addressOf('pg_class', relation) : addressOf('pg_type', oid))),
    };
  };
  // A schema has far more columns than types.
  const described = memoize((oid: number) => memoize((modifier: number) => describe(oid, modifier)));
  return (oid, modifier) => described(oid)(modifier);
}
