/** The Iceberg types that columns are stored as. */
export type StoredScalar =
  | { readonly kind: 'boolean' | 'int' | 'long' | 'float' | 'double' }
  | { readonly kind: 'date' | 'time' | 'timestamp' | 'timestamptz' | 'uuid' | 'binary' | 'string' }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number };

/** A list holds one-dimensional arrays that start at subscript 1. */
export type StoredType = StoredScalar | { readonly kind: 'list'; readonly element: StoredScalar };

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
  search_path: 'public',
};

/** Iceberg has no infinite dates or timestamps. As in DuckDB, the largest integer and its negation stand for them. */
export const infiniteDate = 2 ** 31 - 1;

/** How a column's values are stored. */
export interface ColumnLayout {
  readonly stored: StoredType;
  /** A `char(n)`, stored without its padding. */
  readonly trimmed?: boolean;
  /** Decimals that Postgres does not all print with the stored scale. */
  readonly mixedScale?: boolean;
}

/** A column of a Parquet file or an Iceberg table. A list's element has the next field id. */
export interface StoredField {
  readonly name: string;
  readonly fieldId: number;
  readonly stored: StoredType;
}

/**
 * What one file holds in one column; a bound may be missing or loose. Bounds are text: a string's own, in UTF-8 byte
 * order; a float's; or else an integer's, which counts days, microseconds or units of a decimal's last digit.
 */
export interface ColumnSummary {
  readonly nulls: number;
  readonly min?: string;
  readonly max?: string;
}
