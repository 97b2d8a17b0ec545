import type { ClientBase } from 'pg';
import { type Definitions, type TableName, withRequirements } from '../../replica/definitions.ts';
import type { ExcludedColumn } from '../source/excluded-columns.ts';
import { readDefaults } from './defaults.ts';
import { type DefinitionDraft, readDrafts } from './drafts.ts';
import { readFormerText } from './former-text.ts';
import { type CatalogQuery, isTable } from './graph.ts';
import { Losses, scopeWarnings } from './losses.ts';
import { type DefinitionScope, readScope } from './scope.ts';

export interface SourceDefinitions {
  readonly definitions: Definitions;
  /** The identity of the object at an address, or of the one that it is a part of. */
  identityAt(address: string): string | undefined;
}

/** A hypertable's children are read as a part of it, so the replica does not lack them. */
type SelectedTable = TableName & { readonly hypertable?: { readonly chunks: readonly number[] } };

/**
 * Reads the definitions of these tables, including partitioned parents, and of the objects that go with them. It needs
 * an open transaction and leaves its settings as they were. `warn` is called for each thing that the replica will lack.
 */
export async function readDefinitions(
  client: ClientBase,
  tables: readonly SelectedTable[],
  warn: (message: string) => void,
  excluded: readonly ExcludedColumn[] = [],
): Promise<SourceDefinitions> {
  const query: CatalogQuery = async (sql) => {
    const result = await client.query(`SELECT coalesce(json_agg(q), '[]')::text AS json FROM (${sql}) q`);
    return JSON.parse(result.rows[0].json);
  };
  // With no search path, Postgres qualifies every name that it prints.
  await client.query(`SAVEPOINT definitions; SET LOCAL search_path = ''; SET LOCAL jit = off;
    SET LOCAL standard_conforming_strings = on; SET LOCAL quote_all_identifiers = off; SET LOCAL extra_float_digits = 1;
    SET LOCAL datestyle = ISO; SET LOCAL intervalstyle = postgres; SET LOCAL timezone = UTC`);
  const defaults = await readDefaults(client, query);
  const scope = await readScope(query, tables, excluded);
  const drafts = await readDrafts({ client, query, warn }, scope);
  const losses = new Losses(scope, drafts);
  const chosen = choose(scope, drafts);
  const identities = new Set(chosen.map(({ object }) => object.identity));
  const all = losses.definitions();
  const formerText = await readFormerText(client, query, scope, all);
  const chunks = new Set(tables.flatMap(({ hypertable }) => hypertable?.chunks ?? []));
  const warnings = [
    ...(await scopeWarnings(query, scope, chunks)),
    ...chosen.flatMap((draft) => losses.warnings(draft)),
  ];
  await client.query('ROLLBACK TO definitions; RELEASE definitions');
  for (const warning of warnings) warn(warning);
  const objects = all.filter(({ identity }) => identities.has(identity));
  return {
    definitions: { ...defaults, objects, hasOpaqueTypes: true, ...(formerText && { formerText }) },
    identityAt: (address) => scope.graph.owner(address)?.identity,
  };
}

/**
 * Chooses what to define: the selected tables, their views and keys, the other objects in their schemas, and all that
 * these require.
 */
function choose(scope: DefinitionScope, drafts: readonly DefinitionDraft[]): DefinitionDraft[] {
  const { graph, tables, views, schemas, rowTypes } = scope;
  const unselected = new Set(graph.objects.filter((o) => isTable(o) && !tables.has(o)).map((o) => o.identity));
  const all = drafts.map((draft) => {
    const standIns = draft.standIn ? [{ sql: '', requires: draft.standIn.requires }] : [];
    return { ...draft, identity: draft.object.identity, create: [...draft.create, ...standIns], draft };
  });
  const roots = all.filter(({ object, create, details }) => {
    if (tables.has(object) || views.has(object) || create.length === 0) return true;
    const needsUnselected = [...create, ...details].some((step) => step.requires.some((name) => unselected.has(name)));
    return schemas.has(object.schema) && !rowTypes.has(object.address) && !needsUnselected;
  });
  const needed = withRequirements(roots, all);

  // Postgres chooses among all routines and operators of a name, so none of them may be left out. An extension's
  // routines come with its types.
  const names = new Set(needed.map(({ identity }) => overloadedName(identity)));
  const origins = new Set(needed.map(({ object }) => graph.origin(object)));
  const overloads = all.filter(({ identity, object }) => {
    const name = overloadedName(identity);
    return name !== undefined && (names.has(name) || origins.has(graph.origin(object)));
  });
  return withRequirements([...needed, ...overloads], all).map(({ draft }) => draft);
}

/** The qualified name of a routine or an operator, without its arguments. */
function overloadedName(identity: string): string | undefined {
  return /^(?:function|aggregate|operator) ((?:"[^"]*"|[^"( ])+)\(/.exec(identity)?.[1];
}
