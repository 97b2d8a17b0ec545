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

/** Iceberg has no infinite dates or timestamps. These values, and their negations, stand for them, as in DuckDB. */
export const infiniteDate = 2 ** 31 - 1;
export const infiniteTimestamp = 2n ** 63n - 1n;
