import type { ClientBase, DatabaseError } from 'pg';
import {
  type Definition,
  type Definitions,
  loadableExtensions,
  requirements,
  type Step,
  type TableName,
  withRequirements,
} from '../../replica/definitions.ts';
import { readComments } from './comments.ts';
import { readDefaults } from './defaults.ts';
import { isTable, type Query, type SourceObject } from './graph.ts';
import { findLosses } from './losses.ts';
import { readScope, type Scope } from './scope.ts';
import { type Statement, statementQueries, viewQuery } from './statements.ts';

interface Source {
  readonly client: ClientBase;
  readonly query: Query;
  warn(message: string): void;
}

export interface SourceDefinitions {
  readonly definitions: Definitions;
  /** The identity of the object at an address, or of the one that it is a part of. */
  identityAt(address: string): string | undefined;
}

/** A hypertable's children are read as a part of it, so the replica does not lack them. */
type SelectedTable = TableName & { readonly hypertable?: { readonly chunks: readonly number[] } };

type Draft = { readonly create: Step[]; readonly details: Step[] };

/** A connection string or a token in the body of a function. Such a function is not stored. */
const secret = /:\/\/[^\s/:@']+:[^\s/@']+@|'[^']*\b(host|dbname|user)=[^']*\bpassword=|\bBearer\s+[\w.~+/-]{8}/i;

/**
 * The definitions of these tables, partitioned parents among them, and of what goes with them. It needs an open
 * transaction and leaves its settings as they were. `warn` hears of each thing that the replica will lack.
 */
export async function readDefinitions(
  client: ClientBase,
  tables: readonly SelectedTable[],
  warn: (message: string) => void,
): Promise<SourceDefinitions> {
  const query: Query = async (sql) => {
    const result = await client.query(`SELECT coalesce(json_agg(q), '[]')::text AS json FROM (${sql}) q`);
    return JSON.parse(result.rows[0].json);
  };
  // With no search path, Postgres qualifies every name that it prints.
  await client.query(`SAVEPOINT definitions; SET LOCAL search_path = ''; SET LOCAL jit = off;
    SET LOCAL standard_conforming_strings = on; SET LOCAL quote_all_identifiers = off; SET LOCAL extra_float_digits = 1;
    SET LOCAL datestyle = ISO; SET LOCAL intervalstyle = postgres; SET LOCAL timezone = UTC`);
  const defaults = await readDefaults(query);
  const scope = await readScope(query, tables);
  const drafts = await readDrafts({ client, query, warn }, scope);
  const chunks = new Set(tables.flatMap(({ hypertable }) => hypertable?.chunks ?? []));
  const { objects, warnings } = await findLosses(query, scope, choose(scope, drafts), chunks);
  await client.query('ROLLBACK TO definitions; RELEASE definitions');
  for (const warning of warnings) warn(warning);
  return { definitions: { ...defaults, objects }, identityAt: (address) => scope.graph.owner(address)?.identity };
}

async function readStatements(
  query: Query,
  scope: Scope,
  sql: string,
  of: readonly SourceObject[],
): Promise<Statement[]> {
  const relations = of.map((object) => object.relation?.oid);
  const opaque = [...scope.opaque.values()].map((type) => type.oid);
  return query(`WITH scope (relations, opaque, extensions) AS
    (SELECT '{${relations}}'::oid[], '{${opaque}}'::oid[], '{${loadableExtensions}}'::name[])
    SELECT * FROM (${sql}) s ORDER BY sql COLLATE "C"`);
}

/** A view may have been dropped since the snapshot, or read a table that is locked. That costs only the view. */
async function readViews(source: Source, scope: Scope, views: readonly SourceObject[]): Promise<Statement[]> {
  await source.client.query('SAVEPOINT views');
  try {
    return await readStatements(source.query, scope, viewQuery, views);
  } catch (error) {
    const { code = '', message } = error as DatabaseError;
    if (!['XX000', '55P03'].includes(code)) throw error;
    // One wait for a lock is enough.
    await source.client.query(`ROLLBACK TO views; SET LOCAL lock_timeout = '100ms'`);
    if (views.length === 1) {
      source.warn(`The replica lacks the query of ${views[0]?.identity} until the next sync: ${message}.`);
      return [];
    }
    const statements: Statement[] = [];
    for (const view of views) statements.push(...(await readViews(source, scope, [view])));
    return statements;
  }
}

async function readDrafts(source: Source, scope: Scope): Promise<Map<SourceObject, Draft>> {
  const { query } = source;
  const { graph } = scope;
  const relations = [...scope.tables, ...scope.views];
  const views = relations.filter(({ relation }) => relation?.kind === 'v' || relation?.kind === 'm');
  const drafts = new Map<SourceObject, Draft>();
  for (const sql of statementQueries) {
    const statements =
      sql === viewQuery ? readViews(source, scope, views) : readStatements(query, scope, sql, relations);
    for (const statement of await statements) {
      const object = graph.owner(statement.owner);
      if (object?.address !== statement.owner || statement.sql === null) continue;
      if (object.identity.startsWith('function ') && secret.test(statement.sql)) continue;
      const draft = drafts.get(object) ?? { create: [], details: [] };
      drafts.set(object, draft);
      draft[statement.detail ? 'details' : 'create'].push({ sql: statement.sql, requires: required(scope, statement) });
    }
  }
  for (const [object, sql] of await readComments(query, graph)) drafts.get(object)?.details.push({ sql, requires: [] });
  return drafts;
}

function required({ graph, opaque }: Scope, { owner, uses }: Statement): string[] {
  // Columns and domains of an opaque type are text, so they do without it.
  const references = (address: string): readonly string[] =>
    graph.references(address).filter((reference) => !(/^(1259|1247)\//.test(address) && opaque.has(reference)));
  const objects = uses.flatMap((address) => [address, ...references(address)]).map((address) => graph.owner(address));
  return [...new Set(objects.flatMap((object) => (object && object.address !== owner ? object.identity : [])))].sort();
}

/** The selected tables, their views and keys, what else lives in their schemas, and all that these need. */
function choose({ graph, tables, views, schemas }: Scope, drafts: Map<SourceObject, Draft>): Definition[] {
  const unselected = new Set(graph.objects.filter((o) => isTable(o) && !tables.has(o)).map((o) => o.identity));
  const all: Definition[] = [];
  const roots: Definition[] = [];
  for (const [object, draft] of [...drafts].sort(([a], [b]) => (a.identity < b.identity ? -1 : 1))) {
    const { identity, relation } = object;
    const table = relation && { schema: relation.schema, name: relation.name };
    const definition = { identity, ...draft, ...(table && tables.has(object) && { table }) };
    all.push(definition);
    const belongs = schemas.has(object.schema) && !requirements(definition).some((name) => unselected.has(name));
    if (tables.has(object) || views.has(object) || draft.create.length === 0 || belongs) roots.push(definition);
  }
  return withRequirements(roots, all);
}
