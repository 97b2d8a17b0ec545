import { memoizeWeakly } from '../collections/memoize.ts';
import type { TableName } from './definitions.ts';
import type { ReplicaName } from './version.ts';

/** Starts the name of every data file and manifest, and so marks a table folder as ours. */
export const ownFilePrefix = 'tarndb-';

/**
 * Makes a name safe as a folder name. Lower-case letters, digits, `_` and `-` stand for themselves, and any other byte
 * becomes `~` and its hex: `Orders` is `~4frders`. Names therefore never collide, even on a file system that ignores
 * case. The escape character is not `%` or `=`, because readers would decode the first and take the second for a Hive
 * partition. The name `_tarndb` is escaped too, as that folder is ours.
 */
function escaped(name: string): string {
  return name.replace(/[^a-z0-9_-]|^_(?=tarndb$)/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '~$&'),
  );
}

/** A table's folder under the storage root, which also serves as its identity. */
export const folderOf = memoizeWeakly(({ schema, name }: TableName): string => `${escaped(schema)}/${escaped(name)}`);

export function byFolder<T extends ReplicaName>(tables: readonly T[]): Map<string, T> {
  return new Map(tables.map((table) => [folderOf(table), table]));
}

/** Returns a key for maps in memory. It is unambiguous because no name can hold a zero byte. */
export function tableKey({ schema, name }: TableName): string {
  return `${schema}\0${name}`;
}

/** Returns a table's name as messages show it. */
export function labelOf({ schema, name }: TableName): string {
  return `${schema}.${name}`;
}

/** Returns the name that a table has at the source, which is without the schema prefix. */
export function sourceNameOf({ schemaPrefix, schema, name }: ReplicaName): TableName {
  return { schema: schema.slice(schemaPrefix.length), name };
}
