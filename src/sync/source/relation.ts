import { quoteName } from '../../types/quoting.ts';

/** A table, partitioned table, materialized view or foreign table. */
export interface SourceRelation {
  readonly oid: number;
  readonly schemaOid: number;
  readonly schema: string;
  readonly name: string;
  /** `pg_class.relkind`. */
  readonly kind: 'r' | 'p' | 'm' | 'f';
  readonly isPartition: boolean;
  /** What it inherits from or is a partition of, nearest first. */
  readonly ancestors: readonly SourceRelation[];
  readonly populated: boolean;
  /** Whether its rows have a ctid and an xmin that mean what they do in a heap table. */
  readonly isHeap: boolean;
  readonly filenode: number;
  readonly access: 'table' | 'columns' | 'none';
  /** Whether policies decide which rows the role sees in a query that names this relation. */
  readonly rowSecurity: boolean;
  /** Whether Citus keeps its rows in shards. */
  readonly distributed?: boolean;
  /** Set on a TimescaleDB hypertable. */
  readonly hypertable?: Hypertable;
}

export interface Hypertable {
  /** The OIDs of the children that hold its rows. They are read as a part of it. */
  readonly chunks: readonly number[];
  /** FROM and WHERE clauses for the rows of TimescaleDB's catalog that describe those chunks. */
  readonly catalogRows: string | undefined;
}

export function qualifiedName({ schema, name }: SourceRelation): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

export function hasRows({ kind, populated }: SourceRelation): boolean {
  return kind !== 'p' && populated;
}
