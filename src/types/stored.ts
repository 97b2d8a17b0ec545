/** The Iceberg types that columns are stored as. */
export type StoredScalar =
  | { readonly kind: 'boolean' | 'int' | 'long' | 'float' | 'double' }
  | { readonly kind: 'date' | 'time' | 'timestamp' | 'timestamptz' | 'uuid' | 'binary' | 'string' }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number };

/** A list holds one-dimensional arrays that start at subscript 1. */
export type StoredType = StoredScalar | { readonly kind: 'list'; readonly element: StoredScalar };

const duckdbNames: Readonly<Record<string, string>> = { long: 'bigint', binary: 'blob', string: 'varchar' };

/** Returns the DuckDB type that holds a stored type's values as they are. */
export function duckdbType(stored: StoredType): string {
  if (stored.kind === 'list') return `${duckdbType(stored.element)}[]`;
  if (stored.kind === 'decimal') return `decimal(${stored.precision}, ${stored.scale})`;
  return duckdbNames[stored.kind] ?? stored.kind;
}

/**
 * A `string` that stands for a value of another type is Postgres's own text for it, printed under these settings.
 * The sync writes such text and queries pass it around.
 */
export const canonicalSettings: Readonly<Record<string, string>> = {
  datestyle: 'ISO, MDY',
  intervalstyle: 'postgres',
  timezone: 'UTC',
  extra_float_digits: '1',
  bytea_output: 'hex',
  lc_monetary: 'C',
  array_nulls: 'on',
  search_path: 'public',
};

/**
 * The day number that stands for `infinity`; its negation stands for `-infinity`. Iceberg has no infinite dates or
 * timestamps, so we follow DuckDB and use the largest integer of the type.
 */
export const infiniteDate = 2 ** 31 - 1;

/** How a column's values are stored. */
export interface ColumnLayout {
  readonly stored: StoredType;
  /** The column is a `char(n)`, and its values are stored without their trailing spaces. */
  readonly trimmed?: boolean;
  /** Some values have fewer decimal places in Postgres than the stored scale, as 1.5 has beside 2.25. */
  readonly mixedScale?: boolean;
}

/** A column of a Parquet file or an Iceberg table. A list's element has the next field id. */
export interface StoredField {
  readonly name: string;
  readonly fieldId: number;
  readonly stored: StoredType;
}

/**
 * The statistics of one column in one file. A bound may be missing, and need not be a value of the column.
 *
 * Bounds are kept as text. A string's is a string, compared by its UTF-8 bytes, and a float's is the number. Any other
 * is an integer that counts days, microseconds, or units of a decimal's last digit: 1.50 is `150`.
 */
export interface ColumnSummary {
  readonly nulls: number;
  readonly min?: string;
  readonly max?: string;
  /** At most this many values are distinct. It is known if every chunk of the column has a dictionary. */
  readonly distinct?: number;
}
