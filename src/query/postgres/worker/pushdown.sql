-- The functions through which a statement on the fallback reads the rows of a subquery that DuckDB runs. The planner
-- hook puts `tarndb.pushed_rows(tarndb.push_down(id, arguments))` in the subquery's place.

-- Runs the subquery and returns the number of its result. This has no SET clause, so that the worker sees the settings
-- of its caller.
CREATE FUNCTION tarndb.push_down(id text, arguments text) RETURNS integer LANGUAGE plpgsql STABLE SECURITY DEFINER
AS $$ BEGIN RETURN tarndb.host('push_down', id, arguments)::pg_catalog.int4; END $$;

-- Returns the next batch of a result, or null after the last. The first element is the statement that turns the batch
-- into rows, and each further one is a column as an array literal.
CREATE FUNCTION tarndb.pushed_batch(result integer) RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER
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

-- The planner cannot know the number of rows. A large estimate keeps it from choosing nested loops. The template also
-- gives this function the canonical settings.
CREATE FUNCTION tarndb.pushed_rows(result integer) RETURNS SETOF record LANGUAGE plpgsql STABLE ROWS 100000
SET tarndb_internal.stored_text = on SET xmloption = content AS $$
DECLARE
  batch text[];
BEGIN
  LOOP
    batch := tarndb.pushed_batch(result);
    EXIT WHEN batch IS NULL;
    RETURN QUERY EXECUTE batch[1] USING batch;
  END LOOP;
END $$;
