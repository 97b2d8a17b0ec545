-- Run once, at build time. A bridged call reads its arguments and returns its results through these functions:
--
--   SELECT FROM (SELECT tarndb.bridge_rows(), tarndb.bridge_int4(0) AS a0 OFFSET 0) r
--   WHERE tarndb.bridge_result(public.score(r.a0)::int8)
--
-- They are written in JavaScript, in bridge/functions.ts. Each is declared as a built-in function that only pg_upgrade
-- may call, and the worker puts its own code in that function's place.

CREATE FUNCTION tarndb.bridge_rows() RETURNS SETOF void LANGUAGE internal AS 'binary_upgrade_set_next_pg_type_oid';

-- Goes through the rows of an aggregate's group. The argument lists where they are in the spool file.
CREATE FUNCTION tarndb.bridge_group(text) RETURNS SETOF void LANGUAGE internal STRICT
AS 'binary_upgrade_set_next_array_pg_type_oid';

-- These return one field of the current row. Only types that are passed by value may share the second definition.
CREATE FUNCTION tarndb.bridge_text(integer) RETURNS text LANGUAGE internal
AS 'binary_upgrade_set_next_heap_pg_class_oid';
DO $$
DECLARE
  type text;
BEGIN
  FOREACH type IN ARRAY '{bool, int2, int4, int8, float4, float8, date, time, timestamp, timestamptz}'::text[] LOOP
    EXECUTE format('CREATE FUNCTION tarndb.bridge_%s(integer) RETURNS pg_catalog.%1$I LANGUAGE internal AS %L',
      type, 'binary_upgrade_set_next_index_pg_class_oid');
  END LOOP;
END $$;

-- These take the result for the current row and return false, so that the statement itself returns no rows.
CREATE FUNCTION tarndb.bridge_result(int8) RETURNS boolean LANGUAGE internal
AS 'binary_upgrade_set_next_toast_pg_class_oid';
CREATE FUNCTION tarndb.bridge_result(float8) RETURNS boolean LANGUAGE internal
AS 'binary_upgrade_set_next_toast_pg_class_oid';
CREATE FUNCTION tarndb.bridge_text_result("any") RETURNS boolean LANGUAGE internal
AS 'binary_upgrade_set_next_pg_enum_oid';

-- Under their own names they would be called with arguments of other types.
REVOKE ALL ON FUNCTION binary_upgrade_set_next_pg_type_oid, binary_upgrade_set_next_array_pg_type_oid,
  binary_upgrade_set_next_heap_pg_class_oid, binary_upgrade_set_next_index_pg_class_oid,
  binary_upgrade_set_next_toast_pg_class_oid, binary_upgrade_set_next_pg_enum_oid FROM PUBLIC;
