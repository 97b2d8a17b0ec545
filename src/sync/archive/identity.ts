import type { ReplicaColumn } from '../../replica/version.ts';
import { columnName, typeName } from '../duckdb.ts';
import { asText } from './convert.ts';

/** A column that identifies rows, and DuckDB SQL for a candidate's value of it. */
export interface Key {
  readonly column: ReplicaColumn;
  readonly value: string;
  /** The value is text, because it is still of the column's old type. */
  readonly printed: boolean;
  readonly isNumeric: boolean;
}

/** A table of present rows: its columns, and what reads some of them. */
export interface Side {
  readonly columns: readonly ReplicaColumn[];
  scan(columns: readonly ReplicaColumn[]): string;
}

/** A join that leaves the rows whose keys are in none of the sides. */
export function absentFrom(sides: readonly Side[], keys: readonly Key[]): string {
  if (sides.length === 0) return '';
  const twinOf = ({ column }: Key, { columns }: Side): ReplicaColumn =>
    columns.find(({ name }) => name === column.name) ?? column;
  const comparisons = keys.map((key, index) => {
    // Partitions may store one column in different ways. Then it is compared as text, and a number without its padding.
    const varies = sides.some((side) => typeName(twinOf(key, side).stored) !== typeName(key.column.stored));
    const unpadded = (text: string): string =>
      varies && key.isNumeric ? `regexp_replace(${text}, '^(-?)0+|\\.0*$|(\\.\\d*?)0+$', '\\1\\2', 'g')` : text;
    const comparable = (value: string, { stored }: ReplicaColumn): string =>
      varies || key.printed ? unpadded(asText(value, stored)) : value;
    const own = key.printed ? unpadded(key.value) : comparable(key.value, key.column);
    return {
      match: `${own} IS NOT DISTINCT FROM present.k${index}`,
      select: (side: Side) => `${comparable(columnName(twinOf(key, side)), twinOf(key, side))} AS k${index}`,
    };
  });
  const selects = sides.map(
    (side) =>
      `SELECT ${comparisons.map(({ select }) => select(side))} FROM ${side.scan(keys.map((key) => twinOf(key, side)))}`,
  );
  return `ANTI JOIN (${selects.join(' UNION ALL ')}) present ON ${comparisons.map(({ match }) => match).join(' AND ')}`;
}
