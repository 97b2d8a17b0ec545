import type { ReplicaColumn } from '../../replica/version.ts';
import { duckdbType } from '../../types/stored.ts';
import { columnName } from '../duckdb.ts';
import { asText } from './convert.ts';

/** A column that identifies rows, and DuckDB SQL for a candidate's value of it. */
export interface IdentityColumn {
  readonly column: ReplicaColumn;
  readonly value: string;
  /** The value is text, because it is still of the column's old type. */
  readonly printed: boolean;
  readonly isNumeric: boolean;
}

/** A table of present rows: its columns, and a function that returns DuckDB SQL to scan some of them. */
export interface PresentTable {
  readonly columns: readonly ReplicaColumn[];
  scan(columns: readonly ReplicaColumn[]): string;
}

/** Returns an anti-join that keeps the rows whose keys are in none of these tables. */
export function absentFrom(tables: readonly PresentTable[], keys: readonly IdentityColumn[]): string {
  if (tables.length === 0) return '';
  const counterpartOf = ({ column }: IdentityColumn, { columns }: PresentTable): ReplicaColumn =>
    columns.find(({ name }) => name === column.name) ?? column;
  const comparisons = keys.map((key, index) => {
    // Partitions may store one column in different ways. Then it is compared as text, and a number without its padding.
    const varies = tables.some(
      (table) => duckdbType(counterpartOf(key, table).stored) !== duckdbType(key.column.stored),
    );
    const unpadded = (text: string): string =>
      varies && key.isNumeric ? `regexp_replace(${text}, '^(-?)0+|\\.0*$|(\\.\\d*?)0+$', '\\1\\2', 'g')` : text;
    const comparable = (value: string, { stored }: ReplicaColumn): string =>
      varies || key.printed ? unpadded(asText(value, stored)) : value;
    const own = key.printed ? unpadded(key.value) : comparable(key.value, key.column);
    return {
      match: `${own} IS NOT DISTINCT FROM present.k${index}`,
      select: (table: PresentTable) =>
        `${comparable(columnName(counterpartOf(key, table)), counterpartOf(key, table))} AS k${index}`,
    };
  });
  const selects = tables.map(
    (table) =>
      `SELECT ${comparisons.map(({ select }) => select(table))} FROM ${table.scan(keys.map((key) => counterpartOf(key, table)))}`,
  );
  return `ANTI JOIN (${selects.join(' UNION ALL ')}) present ON ${comparisons.map(({ match }) => match).join(' AND ')}`;
}
