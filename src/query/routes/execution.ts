import { tableKey } from '../../replica/names.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Catalog, Relation } from '../catalog/catalog.ts';
import type { StoredColumn, StoredTable } from '../compiler/context.ts';
import type { DuckDBInstances } from '../duckdb/instances.ts';
import type { SessionState } from '../engine/interface.ts';
import { type InitView, viewSchema } from '../init/views.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import type { DefectListeners } from './defects.ts';

/** One replica version and the engines that answer from it. */
export interface ServedVersion extends DefectListeners {
  readonly store: ObjectStore;
  readonly duckdb: DuckDBInstances;
  readonly postgres: EmbeddedPostgres;
  /** By `tableKey`. */
  readonly tables: ReadonlyMap<string, ReplicaTable>;
  readonly views: readonly InitView[];
  catalog(): Promise<Catalog>;
}

/** One run of a statement. */
export interface Execution {
  readonly replica: ServedVersion;
  readonly session: SessionState;
  readonly signal: AbortSignal;
}

export function storedTable({ tables, views }: ServedVersion, relation: Relation): StoredTable {
  const view = relation.schema === viewSchema ? views.find(({ table }) => table === relation.name) : undefined;
  if (view) return { rows: 0, files: [], query: view.rows, column: (name) => columnOf(view, relation, name) };

  const table = tables.get(tableKey(relation));
  if (!table) throw sqlError('55000', `relation "${relation.name}" has not been synced`);
  if (table.unpopulated) {
    const hint = 'Refresh it at the source, and sync.';
    throw sqlError('55000', `materialized view "${relation.name}" has not been populated`, { hint });
  }
  return { rows: table.rows, files: table.files, column: (name) => columnOf(table, relation, name) };
}

function columnOf({ columns }: Pick<InitView, 'columns'>, relation: Relation, name: string): StoredColumn {
  const column = columns.find((each) => each.name === name);
  if (column) return column;
  const detail = `The role that syncs it may not read the column "${name}".`;
  throw sqlError('42501', `permission denied for table ${relation.name}`, { detail });
}

const defaults = new WeakMap<object, Map<string, string>>();

/** A setting's value in the session, as SHOW prints it. */
export async function settingOf({ replica: { postgres }, session }: Execution, name: string): Promise<string> {
  const own = session.settings.get(name);
  if (own !== undefined) return own;
  const known = defaults.get(postgres.databaseSchema) ?? new Map<string, string>();
  defaults.set(postgres.databaseSchema, known);
  const value = known.get(name) ?? (await postgres.setting(name, null, session));
  known.set(name, value);
  return value;
}

/** How much of the tables' data Postgres may be handed at once. */
export async function fallbackLimit(execution: Execution): Promise<{ bytes: number; text: string }> {
  const text = await settingOf(execution, 'tarndb.fallback_limit');
  const power = ['kB', 'MB', 'GB', 'TB'].findIndex((unit) => text.endsWith(unit)) + 1;
  return { bytes: Number.parseFloat(text) * 1024 ** power, text };
}
