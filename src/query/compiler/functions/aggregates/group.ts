import { type Arguments, type Call, each, type Translations } from '../../expressions/translation.ts';
import type { Sql, SqlPart } from '../../sql.ts';
import type { Value } from '../../values/value.ts';

/** The rows that one call of an aggregate reads. */
export interface Group extends Call {
  readonly distinct: boolean;
  /** Whether WITHIN GROUP sorts downwards. */
  readonly descending: boolean;
  /** Applies one of DuckDB's aggregates to the rows, with the call's DISTINCT, FILTER and OVER. */
  fold(name: string, ...args: readonly SqlPart[]): Sql;
  /** A list with `item` for each row, in the call's order. It is null if there are no rows. */
  collect(item: SqlPart): Sql;
  /** The partition's first value that is not null. Only windows whose frame reaches an end of the partition have it. */
  readonly firstInPartition?: (item: Sql) => Sql;
}

/** Returning nothing hands the group's values to Postgres. */
export type AggregateTranslation = (args: Arguments, group: Group) => Sql | Value | undefined;

export type Aggregates = Translations<AggregateTranslation>;

export const eachAggregate = each<AggregateTranslation>;
