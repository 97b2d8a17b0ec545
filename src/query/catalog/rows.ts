import { readFile } from 'node:fs/promises';
import { firstOid } from '../postgres/database-schema.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { withPartitions } from '../postgres/partitions.ts';

/** Below this, an OID is one of Postgres's own. */
const firstUserOid = 16_384;

const reference = (namespace: string, name: string): string =>
  `format('%s.%I', ${namespace}::regnamespace, ${name}) AS reference`;

/** A column that says whether an object is built in, or belongs to an extension that the compiler knows. */
const known = (postgres: string, id: string): string => `${id} < ${firstUserOid} OR ${id} IN (
  SELECT objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
  WHERE classid = '${postgres}'::regclass AND deptype = 'e' AND extname IN ('citext', 'hstore', 'pgcrypto', 'unaccent', 'vector')) AS known`;

export type AttributeRow = readonly [number: number, name: string, type: number, modifier: number, collation: number];

export interface TypeRow {
  readonly name: string;
  readonly reference: string;
  readonly kind: string;
  readonly known: boolean;
  readonly base: number;
  readonly modifier: number;
  readonly element: number | null;
  readonly array: number;
  readonly subtype: number | null;
  readonly delimiter: string;
  readonly send: number;
  readonly labels: readonly string[] | null;
  readonly attributes: readonly AttributeRow[] | null;
  /** These three mean what they do in `Type`, but describe only the type itself and not its parts. */
  readonly guardsInput: boolean;
  readonly hasOwnOrder: boolean;
  readonly hasOwnJson: boolean;
}

const types = `
  SELECT t.oid::int8 AS id, t.typname AS name, ${reference('t.typnamespace', 't.typname')}, t.typtype AS kind,
    ${known('pg_type', 't.oid')}, t.typbasetype::int8 AS base, t.typtypmod AS modifier, e.oid::int8 AS element,
    t.typarray::int8 AS array, t.typdelim AS delimiter, t.typsend::oid::int8 AS send,
    CASE WHEN t.typtype IN ('r', 'm') THEN (
      SELECT rngsubtype::int8 FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) END AS subtype,
    CASE WHEN t.typtype = 'e' THEN ARRAY(
      SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END AS labels,
    CASE WHEN t.typrelid >= ${firstUserOid} THEN ARRAY(
      SELECT json_build_array(attnum, attname, atttypid::int8, atttypmod, attcollation::int8) FROM pg_attribute
      WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY attnum) END AS attributes,
    t.typinput = 'tarndb.opaque_in'::regproc OR t.oid IN (
      SELECT casttarget FROM pg_cast WHERE oid >= ${firstOid} AND castsource = 'text'::regtype AND castmethod = 'f'
      UNION SELECT contypid FROM pg_constraint k JOIN pg_depend ON objid = k.oid
      WHERE refobjid = 'tarndb.refuse'::regproc) AS "guardsInput",
    t.typtype <> 'b' AND t.oid IN (
      SELECT opcintype FROM pg_opclass WHERE oid >= ${firstOid} AND opcintype >= ${firstOid}) AS "hasOwnOrder",
    t.oid IN (SELECT castsource FROM pg_cast WHERE oid >= ${firstOid} AND casttarget = 'json'::regtype) AS "hasOwnJson"
  FROM pg_type t LEFT JOIN pg_type e ON e.typarray = t.oid`;

export interface RoutineRow {
  readonly name: string;
  readonly reference: string;
  readonly known: boolean;
  /** The OIDs of the argument types, separated by spaces. */
  readonly args: string;
  readonly result: number;
  readonly volatile: boolean;
  readonly stable?: boolean;
  readonly set?: boolean;
  readonly outputs?: readonly AttributeRow[] | null;
}

const routines = `
  SELECT oid::int8 AS id, proname AS name, ${reference('pronamespace', 'proname')}, ${known('pg_proc', 'oid')},
    proargtypes::text AS args, prorettype::int8 AS result, provolatile = 'v' AS volatile, proretset AS set,
    provolatile = 's' AS stable,
    CASE WHEN prorettype = 'record'::regtype THEN (
      SELECT json_agg(json_build_array(n, name, type::int8, -1, 100) ORDER BY n)
      FROM unnest(proargnames, proallargtypes, proargmodes) WITH ORDINALITY u(name, type, mode, n)
      WHERE mode IN ('o', 'b', 't')) END AS outputs
  FROM pg_proc`;

const operators = `
  SELECT o.oid::int8 AS id, oprname AS name, format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) AS reference,
    ${known('pg_operator', 'o.oid')}, concat_ws(' ', nullif(oprleft, 0), oprright) AS args, oprresult::int8 AS result,
    provolatile = 'v' AS volatile
  FROM pg_operator o JOIN pg_proc p ON p.oid = oprcode`;

export interface RelationRow {
  readonly schema: string;
  readonly name: string;
  readonly type: number;
  readonly children: readonly number[];
  readonly policyColumns: readonly number[];
}

const relations = `
  SELECT c.oid::int8 AS id, nspname AS schema, relname AS name, reltype::int8 AS type,
    ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid AND c.relhassubclass) AS children,
    CASE WHEN relrowsecurity THEN tarndb.policy_columns(c.oid) ELSE '{}' END AS "policyColumns"
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid >= ${firstOid} AND relkind IN ('r', 'p', 'm', 'f')`;

export interface CollationRow {
  readonly reference: string;
  readonly deterministic: boolean;
  readonly provider: string;
  /** The locale's name, followed by its ICU rules if it has any. */
  readonly collate: string;
  readonly ctype: string | null;
}

const collations = `
  SELECT oid::int8 AS id, ${reference('collnamespace', 'collname')}, collisdeterministic AS deterministic,
    collprovider AS provider, concat(colllocale, collcollate, ' ' || collicurules) AS collate,
    coalesce(colllocale, collctype) AS ctype
  FROM pg_collation`;

/** Rows of the system catalogs, by OID. */
export interface CatalogRows {
  readonly types: ReadonlyMap<number, TypeRow>;
  readonly routines: ReadonlyMap<number, RoutineRow>;
  readonly operators: ReadonlyMap<number, RoutineRow>;
  readonly relations: ReadonlyMap<number, RelationRow>;
  readonly collations: ReadonlyMap<number, CollationRow>;
}

type RowWithId<Row> = Row & { readonly id: number };
type BuiltInRows = Record<'routines' | 'operators', RowWithId<RoutineRow>[]>;

/**
 * Postgres's own functions and operators are most of the catalog, and are the same for every replica. The build runs this
 * query once and keeps its result in `builtInRowsFile`.
 */
export const builtInRowsQuery = `SELECT json_build_object(
  'routines', (SELECT json_agg(q) FROM (${routines}) q WHERE id < ${firstUserOid}),
  'operators', (SELECT json_agg(q) FROM (${operators}) q WHERE id < ${firstUserOid}))::text AS rows`;
export const builtInRowsFile = new URL('./built-in-rows.json', import.meta.url);

export async function readCatalogRows(postgres: EmbeddedPostgres): Promise<CatalogRows> {
  const read = async <Row>(query: string, builtIn: readonly RowWithId<Row>[] = []): Promise<Map<number, Row>> => {
    const [row] = await postgres.inspect(`SELECT json_agg(q) FROM (${query}) q`, []);
    const rows: RowWithId<Row>[] = JSON.parse(row?.[0] ?? '[]');
    return new Map([...builtIn, ...rows].map((each) => [each.id, each]));
  };
  const builtIn: BuiltInRows = JSON.parse(await readFile(builtInRowsFile, 'utf8'));
  return {
    types: await read(types),
    routines: await read(`${routines} WHERE oid >= ${firstUserOid}`, builtIn.routines),
    operators: await read(`${operators} WHERE o.oid >= ${firstUserOid}`, builtIn.operators),
    relations: withPartitions(await read<RelationRow>(relations), postgres.databaseSchema.partitionSets),
    collations: await read(collations),
  };
}
