import type { ClientBase, DatabaseError } from 'pg';
import { loadableExtensions, type Step } from '../../replica/definitions.ts';
import { quoteText } from '../../types/quoting.ts';
import { readComments } from './comments.ts';
import { type CatalogQuery, oidOf, type SourceObject } from './graph.ts';
import type { DefinitionScope } from './scope.ts';
import { deferrableQuery, opaqueTypeQuery, type StandInRow, standInQueries } from './stand-ins.ts';
import { type DefinitionStatement, statementQueries, viewQuery } from './statements.ts';

export interface DefinitionSource {
  readonly client: ClientBase;
  readonly query: CatalogQuery;
  warn(message: string): void;
}

/** The steps that might recreate an object, before it is known which of them can run. */
export interface DefinitionDraft {
  readonly object: SourceObject;
  readonly create: Step[];
  readonly details: (Step & { readonly standIn?: StandIn })[];
  standIn?: StandIn;
  deferrable?: true;
}

export interface StandIn {
  readonly requires: readonly string[];
  /** Returns the statement that creates the stand-in. Its errors name the object `missing` as their cause. */
  sql(missing: string): string;
}

/** A connection string or a token in the body of a function. Such a function is not stored. */
const secret = /:\/\/[^\s/:@']+:[^\s/@']+@|'[^']*\b(host|dbname|user)=[^']*\bpassword=|\bBearer\s+[\w.~+/-]{8}/i;

/** A draft for each object that the replica could have, in the order of their identities. */
export async function readDrafts(source: DefinitionSource, scope: DefinitionScope): Promise<DefinitionDraft[]> {
  const { query } = source;
  const { graph } = scope;
  const relations = [...scope.tables, ...scope.views];
  const views = relations.filter(({ relation }) => relation?.kind === 'v' || relation?.kind === 'm');
  const drafts = new Map<SourceObject, DefinitionDraft>();
  const draftOf = (object: SourceObject): DefinitionDraft => {
    const draft = drafts.get(object) ?? { object, create: [], details: [] };
    drafts.set(object, draft);
    return draft;
  };
  const ownerOf = ({ owner }: DefinitionStatement | StandInRow): SourceObject | undefined => {
    const object = scope.rowTypes.get(owner) ?? graph.owner(owner);
    return object?.address === owner ? object : undefined;
  };

  for (const row of await query<StandInRow>(inScope(scope, opaqueTypeQuery, []))) {
    const object = ownerOf(row);
    if (!object) continue;
    const { sql, requires } = standInOf(scope, row);
    draftOf(object).create.push({ sql: sql(graph.unloadableOrigin(object).identity), requires });
  }

  const checks = new Map<string, StandIn>();
  for (const sql of standInQueries) {
    for (const row of await query<StandInRow>(inScope(scope, sql, views))) {
      const object = ownerOf(row);
      if (row.part) checks.set(row.part, standInOf(scope, row));
      else if (object) draftOf(object).standIn = standInOf(scope, row);
    }
  }

  for (const sql of statementQueries) {
    const statements =
      sql === viewQuery ? readViews(source, scope, views) : readStatements(query, scope, sql, relations);
    for (const statement of await statements) {
      const object = ownerOf(statement);
      if (!object || statement.sql === null) continue;
      if (object.identity.startsWith('function ') && secret.test(statement.sql)) continue;
      // An excluded column is a requirement that is never met, so a statement that uses one is not stored.
      const columns = [statement.owner, ...statement.uses].flatMap(
        (address) => scope.omitted.neededBy.get(address) ?? [],
      );
      const step = { sql: statement.sql, requires: [...columns, ...required(scope, statement)] };
      if (statement.detail) draftOf(object).details.push({ ...step, standIn: checks.get(statement.uses[0] ?? '') });
      else draftOf(object).create.push(step);
    }
  }
  // A view whose query could not be read was dropped or locked, and does not exist until the next sync.
  for (const view of views) if (drafts.get(view)?.create.length === 0) drafts.delete(view);

  for (const { address } of await query<{ address: string }>(inScope(scope, deferrableQuery, []))) {
    const object = graph.owner(address);
    const draft = object?.address === address ? drafts.get(object) : undefined;
    if (draft) draft.deferrable = true;
  }

  for (const [object, sql] of await readComments(query, scope)) drafts.get(object)?.details.push({ sql, requires: [] });
  return [...drafts.values()].sort((a, b) => (a.object.identity < b.object.identity ? -1 : 1));
}

/** Wraps a query so that it can read the one-row table `scope`, which sql.ts describes. */
export function inScope(scope: DefinitionScope, sql: string, relations: readonly SourceObject[]): string {
  const oids = (addresses: Iterable<string>): string => `'{${Array.from(addresses, oidOf)}}'::oid[]`;
  return `WITH scope AS (SELECT ${oids(relations.map((object) => object.address))} AS relations,
      '{${loadableExtensions}}'::name[] AS extensions, ${oids(scope.opaque)} AS opaque,
      ${oids(scope.rowTypes.keys())} AS row_types, ${oids(scope.textCasts)} AS text_casts,
      ${oids(scope.unpartitioned)} AS unpartitioned, '{${scope.omitted.keys}}'::text[] AS omitted_columns,
      '{${[...scope.omitted.neededBy.keys()]}}'::text[] AS needing_omitted)
    SELECT * FROM (${sql}) s`;
}

function readStatements(
  query: CatalogQuery,
  scope: DefinitionScope,
  sql: string,
  of: readonly SourceObject[],
): Promise<DefinitionStatement[]> {
  return query(`${inScope(scope, sql, of)} ORDER BY sql COLLATE "C"`);
}

/**
 * Reads the views' queries. A view may have been dropped since the snapshot, or may read a table that is locked. The
 * views are then read one by one, and only those that fail are left out.
 */
async function readViews(
  source: DefinitionSource,
  scope: DefinitionScope,
  views: readonly SourceObject[],
): Promise<DefinitionStatement[]> {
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
    const statements: DefinitionStatement[] = [];
    for (const view of views) statements.push(...(await readViews(source, scope, [view])));
    return statements;
  }
}

function standInOf(scope: DefinitionScope, row: StandInRow): StandIn {
  const cause = (missing: string): string => quoteText(`This needs ${missing}, which the replica cannot load.`);
  return {
    requires: required(scope, row),
    sql: (missing) => `SELECT tarndb.${row.creator}(${row.arguments}, ${cause(missing)})`,
  };
}

const isRelation = (address: string): boolean => address.startsWith('1259/');
const isType = (address: string): boolean => address.startsWith('1247/');
const isRoutineOrOperatorClass = (address: string): boolean => /^(1255|2616)\//.test(address);

/** The identities that a statement requires. */
function required(scope: DefinitionScope, { owner, uses }: Pick<DefinitionStatement, 'owner' | 'uses'>): string[] {
  const { graph, opaque, rowTypes, textCasts, unpartitioned } = scope;
  const references = (address: string): (SourceObject | undefined)[] => {
    // An opaque type needs nothing that the real type's definition does. Likewise, a table that loses its partitioning
    // needs no function or operator class of its partition key.
    if (opaque.has(address)) return [];
    const isNeeded = (reference: string): boolean =>
      !textCasts.has(reference) && !(unpartitioned.has(address) && isRoutineOrOperatorClass(reference));
    const declaresTypes = isRelation(address) || isType(address);
    return graph
      .references(address)
      .filter(isNeeded)
      .map((reference) => (declaresTypes && rowTypes.get(reference)) || graph.owner(reference));
  };
  const objects = uses.flatMap((address) => [graph.owner(address), ...references(address)]);
  const itself = graph.owner(owner);
  return [...new Set(objects.flatMap((object) => (object && object !== itself ? object.identity : [])))].sort();
}
