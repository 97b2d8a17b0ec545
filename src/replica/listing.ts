import { basename } from 'node:path/posix';
import { allEnded } from '../concurrency/waiting.ts';
import type { ObjectStore, StoredObject } from '../storage/store.ts';
import type { TableName } from './definitions.ts';
import { folderOf, ownFilePrefix } from './names.ts';

/** With more schemas than this, one listing of the whole storage takes fewer requests than one for each. */
const fewSchemas = 16;

/** Lists the objects in the folders of these tables' schemas. The result may include other objects too. */
export async function listSchemas(store: ObjectStore, tables: readonly TableName[]): Promise<StoredObject[]> {
  const prefixes = new Set(tables.map((table) => folderOf(table).replace(/[^/]*$/, '')));
  if (prefixes.size > fewSchemas) return store.list('');
  return (await allEnded([...prefixes].map((prefix) => store.list(prefix)))).flat();
}

/**
 * Whether a table's folder belongs to another program: it holds files that are not hidden, and none of them is ours.
 */
export async function isForeign(store: ObjectStore, folder: string): Promise<boolean> {
  const names = (await store.list(`${folder}/`)).map(({ key }) => basename(key));
  return names.some((name) => !name.startsWith('.')) && !names.some((name) => name.startsWith(ownFilePrefix));
}
