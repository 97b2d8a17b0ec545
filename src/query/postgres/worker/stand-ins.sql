-- Run once, at build time, after template.sql. A definition that cannot be recreated is replaced by a stand-in: an object
-- of the same name and signature that fails when it is used. Postgres then resolves names as the source does, and never
-- settles on another candidate that would answer differently.
--
-- Stored definitions call the functions named `create_…`, so their signatures are part of the storage format.

-- Refusing.

CREATE FUNCTION tarndb.refuse(message text, hint text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog AS $$
BEGIN
  -- The worker fails the statement even if a function catches the error.
  PERFORM tarndb.host('refuse', message, hint);
  RAISE feature_not_supported USING MESSAGE = message, HINT = hint;
END $$;

-- The PL/pgSQL body of every stand-in function.
CREATE FUNCTION tarndb.refusal(message text, hint text) RETURNS text
RETURN format($$BEGIN PERFORM tarndb.refuse('%s', '%s'); END$$, replace(message, '''', ''''''), replace(hint, '''', ''''''));

-- How the first stand-in among these functions and operators would fail, if there is one.
CREATE FUNCTION tarndb.first_refusal(routines oid[]) RETURNS TABLE (message text, hint text)
BEGIN ATOMIC
  SELECT replace(texts[1], '''''', ''''), replace(texts[2], '''''', '''')
  FROM unnest(routines) WITH ORDINALITY routine (id, position)
  LEFT JOIN pg_operator o ON o.oid = id JOIN pg_proc p ON p.oid = coalesce(oprcode::oid, id),
    regexp_match(prosrc, $$^BEGIN PERFORM tarndb\.refuse\('((?:[^']|'')*)', '((?:[^']|'')*)'\); END$$) texts
  WHERE texts IS NOT NULL ORDER BY position LIMIT 1;
END;

-- Stored values.

-- Whether Postgres is reading text that the source printed, which needs no checking.
CREATE FUNCTION tarndb.reads_stored_text() RETURNS boolean STABLE
RETURN tarndb.current_setting('tarndb_internal.stored_text', true) IS NOT DISTINCT FROM 'on';

-- Reads such text as a value of the second argument's type. No cast starts at cstring, so the input function does it.
-- Stored text has money as the C locale prints it.
CREATE FUNCTION tarndb.from_stored_text(text, anyelement) RETURNS anyelement LANGUAGE plpgsql STABLE
SET tarndb_internal.stored_text = on SET lc_monetary = 'C' SET array_nulls = on
AS $$ BEGIN $2 := pg_catalog.textout($1); RETURN $2; END $$;

-- Helper functions.

-- Creates a PL/pgSQL function that is named for its purpose and for an OID that no other object gets.
CREATE FUNCTION tarndb.add_helper(purpose text, arguments text, result text, body text) RETURNS regproc
LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
  name text := format('tarndb.%s_%s', purpose, pg_nextoid('pg_proc', 'oid', 'pg_proc_oid_index'));
BEGIN
  EXECUTE format('CREATE FUNCTION %s(%s) RETURNS %s LANGUAGE plpgsql STABLE AS %L', name, arguments, result, body);
  RETURN name;
END $$;

-- Has a helper dropped along with the object that it serves.
CREATE FUNCTION tarndb.attach_helper(helper regproc, catalog regclass, owner oid) RETURNS void
BEGIN ATOMIC INSERT INTO pg_depend VALUES ('pg_proc'::regclass, helper, 0, catalog, owner, 0, 'a'); END;

-- Opaque types. A value holds the text that the source printed. The type's hint is its security label, and the label
-- of sub-object n is how the source prints the type modifier n.

CREATE FUNCTION tarndb.opaque_hint(type oid) RETURNS text STABLE
RETURN (SELECT label FROM pg_seclabel WHERE (objoid, classoid, objsubid, provider) = (type, 1247, 0, 'tarndb'));

CREATE FUNCTION tarndb.refuse_opaque(message text, type oid) RETURNS void
RETURN tarndb.refuse(format(message, type::regtype), tarndb.opaque_hint(type));

-- The hint of the first opaque type that an error message names.
CREATE FUNCTION tarndb.hint_for(message text) RETURNS text STABLE
RETURN (SELECT label FROM pg_seclabel JOIN pg_type t ON t.oid = objoid
  WHERE (classoid, objsubid, provider) = (1247, 0, 'tarndb')
    AND message ~ ('(?<!\w)' || regexp_replace(typname, '\W', '\\\&', 'g') || '(?!\w)')
  ORDER BY strpos(message, typname) LIMIT 1);

-- The input function of all opaque types. Only the source knows which texts are valid and how each is printed.
-- CREATE FUNCTION does not let SQL take a cstring, though it works.
CREATE FUNCTION tarndb.opaque_in(text, oid, integer) RETURNS text LANGUAGE sql STABLE STRICT AS $$
  SELECT tarndb.refuse_opaque('cannot make a value of type %s on the replica', $2) WHERE NOT tarndb.reads_stored_text();
  SELECT pg_catalog.textin($1::pg_catalog.cstring) $$;
UPDATE pg_proc SET proargtypes = format('%s 26 23', 'cstring'::regtype::oid)::oidvector
WHERE oid = 'tarndb.opaque_in'::regproc;

-- Definitions write a modifier as its number and its text, as in geometry(1107460, '(Point,4326)').
CREATE FUNCTION tarndb.opaque_modifier_in(type oid, parts text[]) RETURNS integer LANGUAGE plpgsql
SET search_path = pg_catalog AS $$
BEGIN
  IF NOT (tarndb.reads_stored_text() AND parts[2] LIKE '(%') IS TRUE THEN
    PERFORM tarndb.refuse_opaque('cannot apply a modifier to type %s on the replica', type);
  END IF;
  IF tarndb.opaque_modifier_out(type, parts[1]::integer) IS NULL THEN
    INSERT INTO pg_seclabel VALUES (type, 1247, parts[1]::integer, 'tarndb modifier', parts[2]);
  END IF;
  RETURN parts[1];
END $$;

CREATE FUNCTION tarndb.opaque_modifier_out(type oid, modifier integer) RETURNS text
RETURN (SELECT label FROM pg_seclabel
  WHERE (objoid, classoid, objsubid, provider) = (type, 1247, modifier, 'tarndb modifier'));

CREATE FUNCTION tarndb.add_modifiers(type oid) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
  input regproc := tarndb.add_helper('modifier_in', 'cstring[]', 'integer',
    format('BEGIN RETURN tarndb.opaque_modifier_in(%s, $1::pg_catalog.text::pg_catalog.text[]); END', type));
  -- PL/pgSQL cannot return a cstring, but a name is one in memory.
  output regproc := tarndb.add_helper('modifier_out', 'integer', 'name',
    format($body$BEGIN RETURN coalesce(tarndb.opaque_modifier_out(%s, $1), ''); END$body$, type));
BEGIN
  UPDATE pg_type SET typmodin = input, typmodout = output WHERE type IN (oid, typelem);
  PERFORM tarndb.attach_helper(helper, 'pg_type', type) FROM unnest(ARRAY[input, output]) helper;
END $$;

-- A primary key needs an operator class. Its operators are out of reach by name and refuse, and so does its comparison
-- function, except while the fallback builds an index or statistics.
CREATE FUNCTION tarndb.add_ordering(type regtype, hint text) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog AS $$
DECLARE
  refusal text := tarndb.refusal(format('cannot sort, group or compare values of type %s on the replica', type), hint);
  pair text := format('%1$s, %1$s', type);
  test regproc := tarndb.add_helper('opaque_test', pair, 'boolean', refusal);
  compare regproc := tarndb.add_helper('opaque_compare', pair, 'integer', format($body$BEGIN
    IF NOT tarndb.reads_stored_text() THEN %s; END IF;
    RETURN pg_catalog.bttextcmp(pg_catalog.concat($1) COLLATE pg_catalog."C", pg_catalog.concat($2));
    END$body$, refusal));
  operator text;
BEGIN
  FOREACH operator IN ARRAY '{<,=,>}'::text[] LOOP
    EXECUTE format('CREATE OPERATOR tarndb.%s (FUNCTION = %s, LEFTARG = %3$s, RIGHTARG = %3$s)', operator, test, type);
  END LOOP;
  EXECUTE format('CREATE OPERATOR CLASS tarndb.opaque_%s DEFAULT FOR TYPE %s USING btree
    AS OPERATOR 1 tarndb.<, OPERATOR 3 tarndb.=, OPERATOR 5 tarndb.>, FUNCTION 1 %s(%s)', type::oid, type, compare, pair);
END $$;

-- `binary_format` is 'hex' or 'text' if the type's binary format is known to follow from its text in that way.
CREATE FUNCTION tarndb.create_opaque_type(name text, delimiter "char", has_modifiers boolean, binary_format text,
  cause text) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
  hint text := cause || ' Such values can be selected, tested for NULL, counted and cast to text.';
  type regtype;
  send regproc;
BEGIN
  -- A domain comes with an array type and the layout of text. It is then cut loose from text.
  EXECUTE format('CREATE DOMAIN %s AS text', name);
  type := name;
  UPDATE pg_type SET typtype = 'b', typbasetype = 0, typcategory = 'U', typinput = 'tarndb.opaque_in'::regproc,
    typreceive = 0 WHERE oid = type;
  UPDATE pg_type SET typcollation = 0, typdelim = delimiter WHERE type IN (oid, typelem);
  INSERT INTO pg_seclabel VALUES (type, 1247, 0, 'tarndb', hint);

  send := tarndb.add_helper('opaque_send', name, 'bytea', CASE binary_format
    WHEN 'hex' THEN $body$BEGIN RETURN pg_catalog.decode(pg_catalog.concat($1), 'hex'); END$body$
    WHEN 'text' THEN 'BEGIN RETURN pg_catalog.textsend(pg_catalog.concat($1)); END'
    ELSE tarndb.refusal(format('cannot send values of type %s in binary format from the replica', type), hint) END);
  UPDATE pg_proc SET proisstrict = true WHERE oid = send;
  UPDATE pg_type SET typsend = send WHERE oid = type;
  PERFORM tarndb.add_ordering(type, hint);
  IF has_modifiers THEN
    PERFORM tarndb.add_modifiers(type);
  END IF;
END $$;

-- Other stand-ins. Names and types are SQL, and `cause` is a sentence that says why the real thing is missing.

-- `kind` is the routine's prokind, or the aggkind of an aggregate.
CREATE FUNCTION tarndb.create_stand_in_routine(name text, arguments text, result text, volatility text, kind "char",
  direct_arguments integer, cause text) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
  body text := tarndb.refusal(format('cannot run %s() on the replica', name), cause);
  bare_name pg_catalog.name := (parse_ident(name))[2];
  routine oid;
  step regproc;
BEGIN
  -- PL/pgSQL would turn down some pseudo-types, so the function starts out as any built-in one.
  EXECUTE format($sql$CREATE FUNCTION %s(%s) RETURNS %s LANGUAGE internal %s AS 'pg_backend_pid'$sql$,
    name, arguments, result, volatility);
  UPDATE pg_proc SET prosrc = body, prolang = (SELECT oid FROM pg_language WHERE lanname = 'plpgsql'),
    prokind = CASE WHEN kind IN ('f', 'w') THEN kind ELSE 'a' END
  WHERE proname = bare_name AND prosrc = 'pg_backend_pid' AND oid >= 16384 RETURNING oid INTO STRICT routine;
  IF kind NOT IN ('f', 'w') THEN
    step := tarndb.add_helper('aggregate_step', '', 'boolean', body);
    PERFORM tarndb.attach_helper(step, 'pg_proc', routine);
    INSERT INTO pg_aggregate VALUES (routine, kind, direct_arguments, step, step, 0, 0, 0, 0, 0, 0, false, false,
      'r', 'r', 0, 'boolean'::regtype, 0, 0, 0);
  END IF;
END $$;

CREATE FUNCTION tarndb.create_stand_in_cast(source regtype, target regtype, context text, cause text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog AS $$
DECLARE
  helper regproc := tarndb.add_helper('cast', source::text, target::text,
    tarndb.refusal(format('cannot cast type %s to %s on the replica', source, target), cause));
BEGIN
  EXECUTE format('CREATE CAST (%s AS %s) WITH FUNCTION %s %s', source, target, helper, context);
  PERFORM tarndb.attach_helper(helper, 'pg_cast', oid) FROM pg_cast WHERE (castsource, casttarget) = (source, target);
END $$;

-- `columns` is a select list of typed nulls.
CREATE FUNCTION tarndb.create_stand_in_view(name text, columns text, cause text) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog AS $$
DECLARE
  helper regproc := tarndb.add_helper('view', '', 'boolean',
    tarndb.refusal(format('cannot read view %s on the replica', name), cause));
BEGIN
  EXECUTE format('CREATE VIEW %s AS SELECT %s WHERE %s()', name, columns, helper);
  PERFORM tarndb.attach_helper(helper, 'pg_class', name::regclass);
END $$;

-- Stored values have passed the domain's check at the source. No other value can be checked.
CREATE FUNCTION tarndb.create_stand_in_check(domain regtype, name text, cause text) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog AS $$
BEGIN
  EXECUTE format('ALTER DOMAIN %s ADD CONSTRAINT %I CHECK (tarndb.reads_stored_text() OR tarndb.refuse(%L, %L) IS NULL)',
    domain, name, format('cannot check a value of domain %s on the replica', domain), cause);
END $$;

-- The configuration gets a parser of its own, which refuses to start.
CREATE FUNCTION tarndb.create_stand_in_text_search(name text, cause text) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog AS $$
DECLARE
  helper regproc := tarndb.add_helper('parser', '', 'boolean',
    tarndb.refusal(format('cannot use text search configuration %s on the replica', name), cause));
  parser oid;
BEGIN
  EXECUTE format('CREATE TEXT SEARCH PARSER %s (START = prsd_start, GETTOKEN = prsd_nexttoken, END = prsd_end,
    LEXTYPES = prsd_lextype, HEADLINE = prsd_headline)', helper);
  EXECUTE format('CREATE TEXT SEARCH CONFIGURATION %s (PARSER = %s)', name, helper);
  UPDATE pg_ts_parser SET prsstart = helper WHERE oid = (SELECT cfgparser FROM pg_ts_config WHERE oid = name::regconfig)
  RETURNING oid INTO parser;
  INSERT INTO pg_depend VALUES ('pg_ts_parser'::regclass, parser, 0, 'pg_ts_config'::regclass, name::regconfig, 0, 'a');
  PERFORM tarndb.attach_helper(helper, 'pg_ts_parser', parser);
END $$;

-- Clients may not call the functions that create objects.
DO $$
DECLARE
  signature regprocedure;
BEGIN
  FOR signature IN SELECT oid FROM pg_proc
    WHERE pronamespace = 'tarndb'::regnamespace AND proname ~ '^(create|add|attach)_'
  LOOP
    EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', signature);
  END LOOP;
END $$;
