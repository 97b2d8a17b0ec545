import type { TableName } from './definitions.ts';
import type { ReplicaName } from './version.ts';

/** Starts the name of every data file and manifest, and so marks a table folder as ours. */
export const ownMark = 'tarndb-';

/**
 * Lower-case letters, digits, `_` and `-` stand for themselves and any other byte is `~` and its hex, so names never
 * collide, even where case is ignored. Readers would decode a `%`, and take `=` for a Hive partition.
 */
function escaped(name: string): string {
  return name.replace(/[^a-z0-9_-]|^_(?=tarndb$)/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '~$&'),
  );
}

/** A table's folder under the storage root, which also serves as its identity. */
export function folderOf({ schema, name }: TableName): string {
  return `${escaped(schema)}/${escaped(name)}`;
}

export function byFolder<T extends ReplicaName>(tables: readonly T[]): Map<string, T> {
  return new Map(tables.map((table) => [folderOf(table), table]));
}

/** For maps in memory. No name holds a zero byte. */
export function tableKey({ schema, name }: TableName): string {
  return `${schema}\0${name}`;
}

/** For messages. */
export function labelOf({ schema, name }: TableName): string {
  return `${schema}.${name}`;
}

export function sourceNameOf({ schemaPrefix, schema, name }: ReplicaName): TableName {
  return { schema: schema.slice(schemaPrefix.length), name };
}
