/**
 * Pieces of the queries that turn a source's catalog into SQL. Each query may read the one row of `scope`:
 * - `relations`, to be defined;
 * - `extensions`, which the replica can load;
 * - `opaque`, the types that it cannot, with their arrays;
 * - `row_types`, of relations that it lacks, with their arrays;
 * - `text_casts`, from opaque types, which give the value's own text;
 * - `unpartitioned`, the tables whose partitioning becomes plain inheritance;
 * - `omitted_columns`, which the sync excludes, and `needing_omitted`, the addresses of the objects that use them.
 */

/** A condition that holds if a user made the object, and not initdb or an extension. */
export const userDefined = (row: string): string => `${row}.oid >= 16384 AND NOT EXISTS (
  SELECT FROM pg_depend WHERE classid = ${row}.tableoid AND objid = ${row}.oid AND deptype IN ('e', 'i'))`;

/** A condition that holds if a user made the object, or an extension that the replica cannot load. */
export const needsDefinition = (row: string): string => `${row}.oid >= 16384 AND NOT EXISTS (
  SELECT FROM pg_depend WHERE classid = ${row}.tableoid AND objid = ${row}.oid AND (deptype = 'i' OR deptype = 'e'
    AND refobjid IN (SELECT e.oid FROM pg_extension e, scope WHERE extname = ANY (scope.extensions))))`;

export const nameOf = (row: string): string => `(pg_identify_object(${row}.tableoid, ${row}.oid, 0)).identity`;

/** The composite type that takes the place of a row type. Its own name stays free, for another sync may bring the table. */
export const rowTypeName = (row: string): string =>
  `format('%s.%I', ${row}.typnamespace::regnamespace, left(${row}.typname, 57) || ' (row)')`;

/** A type as a column or a domain declares it. See `tarndb.opaque_modifier_in` for the modifiers of opaque types. */
export const typeOf = (type: string, modifier: string, collation: string): string => `CASE
  WHEN ${type} = ANY (scope.opaque || scope.row_types) THEN (
    SELECT concat(CASE WHEN scalar.oid = ANY (scope.opaque) THEN format_type(scalar.oid, -1) ELSE ${rowTypeName('scalar')} END,
      CASE WHEN ${modifier} >= 0 THEN format('(%s, %L)', ${modifier},
        substr(format_type(scalar.oid, ${modifier}), length(format_type(scalar.oid, -1)) + 1)) END,
      CASE WHEN scalar.oid <> ${type} THEN '[]' END)
    FROM pg_type scalar WHERE scalar.oid = coalesce((SELECT oid FROM pg_type WHERE typarray = ${type}), ${type}))
  ELSE format_type(${type}, ${modifier}) || coalesce((
    SELECT ' COLLATE ' || ${collation}::regcollation FROM pg_type WHERE oid = ${type}
      AND typcollation <> ${collation}), '') END`;

export const columnType = typeOf('a.atttypid', 'a.atttypmod', 'a.attcollation');

/** A condition that holds if the row of pg_attribute is of a column that the sync excludes. */
export const isOmitted = `(attrelid || '/' || attnum = ANY (scope.omitted_columns))`;

export const columnsOf = (relation: string): string =>
  `pg_attribute a WHERE a.attrelid = ${relation} AND a.attnum > 0 AND NOT a.attisdropped AND NOT ${isOmitted}`;

/** A select list with a typed null for each column. */
export const nullColumns = (relation: string): string =>
  `(SELECT string_agg(format('NULL::%s AS %I', ${columnType}, attname), ', ' ORDER BY attnum) FROM ${columnsOf(relation)})`;

export const relations = 'scope JOIN pg_class c ON c.oid = ANY (scope.relations)';
