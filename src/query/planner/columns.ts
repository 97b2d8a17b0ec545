import { type Catalog, family } from '../catalog/catalog.ts';
import { selectedColumnOffset } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';

/** The names of some columns of each table, by the table's OID. A partition or a child has an entry of its own. */
export type TableColumns = ReadonlyMap<number, ReadonlySet<string>>;

/** Returns the columns of synced tables that a statement reads. */
export function columnsRead(tree: Tree, catalog: Catalog): TableColumns {
  const columns = new Map<number, ReadonlySet<string>>();
  for (const { relid, inh, selectedCols } of tree.all('RTEPERMISSIONINFO')) {
    const relation = catalog.relation(relid);
    if (!relation) continue;
    const numbers = [...selectedCols.map((number) => number - selectedColumnOffset), ...relation.policyColumns];
    const read =
      relation.rowType.attributes?.filter(({ number }) => numbers.includes(0) || numbers.includes(number)) ?? [];
    for (const { id } of inh ? family(relation, catalog) : [relation]) {
      columns.set(id, new Set([...(columns.get(id) ?? []), ...read.map(({ name }) => name)]));
    }
  }
  return columns;
}
