-- The functions through which a statement on the fallback reads the rows of a subquery that DuckDB runs. The planner
-- hook puts `tarndb.pushed_rows(tarndb.push_down(id, arguments))` in the subquery's place.

-- Runs the subquery and returns the number of its result, which the statement's author cannot guess. The worker must see
-- the role and the settings of the caller, so this calls it as `tarndb.host` does, but without changing either.
CREATE FUNCTION tarndb.push_down(id text, arguments text) RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
  result pg_catalog.int4 := pg_catalog.uuid_hash(pg_catalog.gen_random_uuid());
BEGIN
  RAISE INFO USING ERRCODE = 'TARN0', MESSAGE = pg_catalog.json_build_array('push_down', id, arguments, result);
  RETURN result;
END $$;

-- Returns the next batch of a result, or null after the last. The first element is the statement that turns the batch
-- into rows, and each further one is a column as an array literal.
CREATE FUNCTION tarndb.pushed_batch(result integer) RETURNS text[] LANGUAGE plpgsql STABLE
SET search_path = pg_catalog AS $$
DECLARE
  count integer := tarndb.host('pushed_batch', result::text)::integer;
  parts text[];
BEGIN
  FOR part IN 1..coalesce(count, 0) LOOP
    parts[part] := pg_read_file('/tmp/pushed_' || part::text);
  END LOOP;
  RETURN parts;
END $$;
REVOKE ALL ON FUNCTION tarndb.pushed_batch FROM PUBLIC;

-- The planner cannot know the number of rows. A large estimate keeps it from choosing nested loops. The template also
-- gives this function the canonical settings. It names the columns' types, whose schemas may be closed to the caller.
CREATE FUNCTION tarndb.pushed_rows(result integer) RETURNS SETOF record LANGUAGE plpgsql STABLE ROWS 100000
SECURITY DEFINER SET tarndb_internal.stored_text = on SET xmloption = content AS $$
DECLARE
  batch text[];
BEGIN
  LOOP
    batch := tarndb.pushed_batch(result);
    EXIT WHEN batch IS NULL;
    RETURN QUERY EXECUTE batch[1] USING batch;
  END LOOP;
END $$;
