import { memoize } from '../../collections/memoize.ts';
import type { SourceRelation } from './relation.ts';
import { batchSize, type SnapshotConnection } from './snapshot.ts';

/** A relation's size now, which may differ from its size at the snapshot. */
export interface RelationSize {
  readonly blocks: number;
  readonly heapBytes: number;
  readonly toastBytes: number;
}

export type SizeReader = (relation: SourceRelation) => Promise<RelationSize>;

export type SizeRow = RelationSize & { readonly oid: number };

// pg_relation_size() locks a relation only while it runs, so this never holds two locks.
export const sizeQuery = (relations: readonly SourceRelation[]): string => `
  SELECT oid, bytes::float8 AS "heapBytes", (bytes / current_setting('block_size')::int)::float8 AS blocks,
    coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0)::float8 AS "toastBytes"
  FROM pg_class, coalesce(pg_relation_size(oid), 0) bytes WHERE oid = ANY ('{${relations.map(({ oid }) => oid)}}')`;

/**
 * Returns a function that gives the size of a relation. It asks for a whole batch of `relations` at once. If that fails, for
 * example because one relation is locked, each is asked for alone, so that only that one waits or fails.
 */
export function sizeReader(connection: SnapshotConnection, relations: readonly SourceRelation[]): SizeReader {
  const batchNumbers = new Map(relations.map((relation, index) => [relation, Math.floor(index / batchSize)]));
  const readBatch = memoize(async (number: number): Promise<SizeRow[] | undefined> => {
    const batch = relations.slice(number * batchSize, (number + 1) * batchSize);
    return (await connection.tryBatch<SizeRow>([sizeQuery(batch)]))?.[0];
  });
  return async (relation) => {
    const number = batchNumbers.get(relation);
    const batch = number === undefined ? undefined : await readBatch(number);
    const rows = batch ?? (await connection.query(sizeQuery([relation])));
    const { blocks, heapBytes, toastBytes } = rows.find(({ oid }) => oid === relation.oid) as SizeRow;
    return { blocks, heapBytes, toastBytes };
  };
}
