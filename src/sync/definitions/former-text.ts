import pg from 'pg';
import { type Definition, type FormerText, withRequirements } from '../../replica/definitions.ts';
import { readTypes } from '../source/types.ts';
import { inScope } from './drafts.ts';
import { address, type CatalogQuery } from './graph.ts';
import type { DefinitionScope } from './scope.ts';
import { typeOf } from './sql.ts';

interface Declaration {
  readonly address: string;
  readonly oid: number;
  readonly modifier: number;
  readonly sql: string;
  readonly isVector: boolean;
}

// Each affected type is listed once without a modifier, and once with each modifier that a column gives it.
const declarationQuery = `
  WITH RECURSIVE holders (holder, part) AS (
    SELECT oid, unnest(ARRAY[typelem, typbasetype]) FROM pg_type WHERE oid >= 16384
    UNION ALL SELECT reltype, atttypid FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE relkind = 'c'
    UNION ALL SELECT unnest(ARRAY[rngtypid, rngmultitypid]), rngsubtype FROM pg_range),
  vectors (oid) AS (
    SELECT unnest(ARRAY[t.oid, typarray]) FROM pg_extension e JOIN pg_depend ON refobjid = e.oid AND deptype = 'e'
    JOIN pg_type t ON (t.tableoid, t.oid) = (classid, objid) WHERE extname = 'vector'),
  affected (oid) AS (
    (SELECT unnest(opaque || row_types) FROM scope UNION TABLE vectors)
    UNION SELECT holder FROM affected JOIN holders ON part = oid)
  SELECT ${address('t')} AS address, t.oid::int8, modifier, t.oid IN (TABLE vectors) AS "isVector",
    ${typeOf('t.oid', 'modifier', 't.typcollation')} AS sql
  FROM scope, affected JOIN pg_type t USING (oid) JOIN (
    SELECT oid, -1 FROM affected UNION SELECT atttypid, atttypmod FROM pg_attribute WHERE atttypid IN (TABLE affected)
  ) declared (type, modifier) ON type = t.oid`;

/**
 * Reads the source's types that the first release declared as `text`, or with `text` inside. `all` holds their
 * definitions.
 */
export async function readFormerText(
  client: pg.ClientBase,
  query: CatalogQuery,
  scope: DefinitionScope,
  all: readonly Definition[],
): Promise<FormerText | undefined> {
  const declarations = await query<Declaration>(inScope(scope, declarationQuery, []));
  if (declarations.length === 0) return undefined;
  const connection = {
    query: async (text: string, values?: unknown[]) => (await client.query({ text, values, types: pg.types })).rows,
  };
  const describe = await readTypes(
    connection,
    declarations.map(({ oid }) => oid),
  );
  const defined = new Set(all.map(({ identity }) => identity));
  const types = declarations
    .map(({ address, oid, modifier, sql, isVector }) => ({
      sql,
      identity: (scope.rowTypes.get(address) ?? scope.graph.owner(address))?.identity ?? '',
      printing: describe(oid, modifier).printing,
      takesDimensions: isVector && modifier < 0,
    }))
    .filter(({ identity }) => defined.has(identity));
  const identities = new Set(types.map(({ identity }) => identity));
  const roots = all.filter(({ identity }) => identities.has(identity));
  return { types, objects: withRequirements(roots, all) };
}
