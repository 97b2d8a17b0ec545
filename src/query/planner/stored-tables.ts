import { tableKey } from '../../replica/names.ts';
import type { ReplicaTable } from '../../replica/version.ts';
import { sqlError } from '../../wire/errors.ts';
import { holdsType, type Relation } from '../catalog/catalog.ts';
import type { StoredColumn, StoredTable } from '../compiler/context.ts';
import { type InitView, viewSchema } from '../init/views.ts';

/** Where the rows of one replica version are. */
export interface StoredTables {
  /** The keys are those of `tableKey`. */
  readonly tables: ReadonlyMap<string, ReplicaTable>;
  readonly views: readonly InitView[];
  /** The schema prefixes of the sources whose currency has other decimal places than the replica's. */
  readonly otherCurrencies: readonly string[];
}

/** Finds a relation's rows. If the relation or one of its columns cannot be read, the client's error is thrown. */
export function storedTable({ tables, views, otherCurrencies }: StoredTables, relation: Relation): StoredTable {
  const view = relation.schema === viewSchema ? views.find(({ table }) => table === relation.name) : undefined;
  if (view) return { rows: 0, files: [], query: view.rows, column: (name) => columnOf(view, relation, name) };

  const table = tables.get(tableKey(relation));
  if (!table) throw sqlError('55000', `relation "${relation.name}" has not been synced`);
  if (table.unpopulated) {
    const hint = 'Refresh it at the source, and sync.';
    throw sqlError('55000', `materialized view "${relation.name}" has not been populated`, { hint });
  }
  const column = (name: string): StoredColumn => {
    if (otherCurrencies.includes(table.schemaPrefix)) refuseMoney(relation, name);
    return columnOf(table, relation, name);
  };
  return { key: tableKey(table), rows: table.rows, files: table.files, deletes: table.deletes, column };
}

function columnOf({ columns }: Pick<InitView, 'columns'>, relation: Relation, name: string): StoredColumn {
  const column = columns.find((each) => each.name === name);
  if (column) return column;
  const detail = `The role that syncs it may not read the column "${name}".`;
  throw sqlError('42501', `permission denied for table ${relation.name}`, { detail });
}

/** A money value counts the smallest unit of its currency, so 1,000 yen would be read as 10.00 dollars. */
function refuseMoney({ schema, name, rowType }: Relation, column: string): void {
  const attribute = rowType.attributes?.find((each) => each.name === column);
  if (!attribute || !holdsType(attribute.type, (type) => type.name === 'money')) return;
  throw sqlError('0A000', `cannot read the money in column "${column}" of ${schema}.${name}`, {
    detail:
      'The currency of its source has other decimal places than that of the replica, which has only one currency.',
    hint: 'Give that source a replica of its own, or change the column to numeric at the source.',
  });
}
