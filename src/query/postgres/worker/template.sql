-- Run once, at build time, on a new cluster. Its superuser owns our functions; the one other role owns the replica's
-- objects and takes the name of whichever client it serves, unless that is a role of the access file.
CREATE ROLE client LOGIN;
ALTER DATABASE postgres OWNER TO client;
UPDATE pg_authid SET rolname = 'tarndb_system' WHERE oid = 10;
UPDATE pg_database SET datistemplate = false, datlocprovider = 'b', datlocale = 'C.UTF-8';

CREATE SCHEMA tarndb;
GRANT USAGE ON SCHEMA tarndb TO PUBLIC;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;

-- Functions that only the server itself may call.

-- Calls the worker's JavaScript, which answers in a file before RAISE returns.
CREATE FUNCTION tarndb.host(VARIADIC call text[]) RETURNS text LANGUAGE plpgsql SET search_path = pg_catalog AS $$
BEGIN
  RAISE INFO USING ERRCODE = 'TARN0', MESSAGE = to_json(call);
  RETURN pg_read_file('/tmp/answer')::json #>> '{}';
END $$;

CREATE FUNCTION tarndb.show_expr(text, oid) RETURNS text LANGUAGE internal STRICT STABLE AS 'pg_get_expr';

-- Drops the object of this kind that was created with OIDs from `first` to `last`, if it is still there.
CREATE FUNCTION tarndb.drop_object(identity text, first oid, last oid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  found_object record;
BEGIN
  SELECT o.*, x.objid INTO found_object
  FROM (SELECT classid, objid FROM pg_depend WHERE objid BETWEEN first AND last
    UNION SELECT classid, objid FROM pg_shdepend WHERE objid BETWEEN first AND last) x,
    pg_identify_object(classid, objid, 0) o
  WHERE starts_with(drop_object.identity, o.type || ' ')
    AND NOT EXISTS (SELECT FROM pg_depend d WHERE (d.classid, d.objid, d.deptype) = (x.classid, x.objid, 'i')
      AND d.refobjid <> x.objid)
  ORDER BY length(o.type) DESC, x.objid LIMIT 1;
  IF found_object.type = 'table constraint' THEN
    EXECUTE (SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)
      FROM pg_constraint WHERE oid = found_object.objid);
  ELSIF FOUND THEN
    EXECUTE format('DROP %s %s CASCADE', found_object.type, found_object.identity);
  END IF;
END $$;

-- Move Postgres's own versions of the functions that we replace into our schema, where they keep their OIDs and so
-- their C code. The view pg_stat_all_tables is bound to them by OID, so its text is saved here and it is recreated at
-- the end.
SELECT set_config('template.statistics', pg_get_viewdef('pg_stat_all_tables'), false);
DO $$
DECLARE
  signature regprocedure;
BEGIN
  FOR signature IN SELECT oid FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace AND proname IN (
    'inet_client_addr', 'inet_client_port', 'inet_server_addr', 'inet_server_port',
    'current_setting', 'pg_backend_pid', 'pg_cancel_backend', 'pg_client_encoding', 'pg_database_size',
    'pg_indexes_size', 'pg_is_in_recovery', 'pg_last_xact_replay_timestamp', 'pg_relation_size', 'pg_sleep',
    'pg_sleep_for', 'pg_sleep_until', 'pg_stat_get_live_tuples', 'pg_table_size', 'pg_terminate_backend',
    'pg_total_relation_size', 'set_config', 'setseed', 'version')
  LOOP
    EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', signature);
    EXECUTE format('ALTER FUNCTION %s SET SCHEMA tarndb', signature);
  END LOOP;
  -- What these do would outlast the rollback, and so reach other sessions.
  FOR signature IN SELECT oid FROM pg_proc
    WHERE proname ~ '^pg_(try_)?advisory_(xact_)?lock|^pg_(notify|logical_emit_message)$'
  LOOP
    EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', signature);
  END LOOP;
END $$;
GRANT EXECUTE ON FUNCTION tarndb.set_config, tarndb.current_setting(text), tarndb.current_setting(text, boolean)
  TO PUBLIC;

-- For clients.

ALTER DEFAULT PRIVILEGES GRANT EXECUTE ON FUNCTIONS TO PUBLIC;

CREATE FUNCTION pg_catalog.version() RETURNS text STABLE
RETURN format('PostgreSQL %s on tarndb, an analytical read replica, 64-bit', tarndb.current_setting('server_version'));

CREATE FUNCTION pg_catalog.pg_is_in_recovery() RETURNS boolean RETURN true;

CREATE FUNCTION pg_catalog.pg_last_xact_replay_timestamp() RETURNS timestamptz SECURITY DEFINER
RETURN tarndb.host('published')::timestamptz;

-- Columns that clients from before Postgres 17 ask for, as psql's \l does. `d.name` also calls the function `name(d)`.
CREATE FUNCTION pg_catalog.daticulocale(d pg_database) RETURNS text STABLE RETURN d.datlocale;
CREATE FUNCTION pg_catalog.datlastsysoid(pg_database) RETURNS oid STABLE RETURN 16383::oid;
CREATE FUNCTION pg_catalog.colliculocale(c pg_collation) RETURNS text STABLE RETURN c.colllocale;

-- Settings.

-- Applies pairs of name and value, and returns why any could not be. A source's default may mean nothing here.
CREATE FUNCTION tarndb.configure(settings json) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  pair json;
BEGIN
  FOR pair IN SELECT pg_catalog.json_array_elements(settings) LOOP
    BEGIN
      PERFORM tarndb.set_config(pair ->> 0, pair ->> 1, false);
    EXCEPTION WHEN OTHERS THEN
      RETURN NEXT SQLERRM;
    END;
  END LOOP;
END $$;

CREATE FUNCTION tarndb.shown_setting(name text, value text) RETURNS text STABLE SECURITY DEFINER
RETURN CASE WHEN lower(name) = 'in_hot_standby' THEN 'on'
  WHEN lower(name) = 'client_encoding' THEN coalesce(tarndb.host('setting', lower(name)), value)
  -- Postgres never forgets a custom setting, so the empty ones that other sessions left behind are hidden.
  WHEN value = '' AND name LIKE '%.%' AND name NOT ILIKE 'tarndb.%' THEN left(tarndb.host('setting', lower(name)), 0)
  ELSE value END;

CREATE FUNCTION pg_catalog.current_setting(text, boolean) RETURNS text LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  value text := tarndb.shown_setting($1, tarndb.current_setting($1, true));
BEGIN
  IF value IS NULL AND NOT $2 THEN
    RAISE undefined_object USING MESSAGE = format('unrecognized configuration parameter "%s"', $1);
  END IF;
  RETURN value;
END $$;

CREATE FUNCTION pg_catalog.current_setting(text) RETURNS text STABLE STRICT
RETURN pg_catalog.current_setting($1, false);

CREATE FUNCTION pg_catalog.pg_client_encoding() RETURNS name STABLE
RETURN pg_catalog.current_setting('client_encoding');

CREATE FUNCTION tarndb.keep_setting(name text, local boolean) RETURNS text SECURITY DEFINER
RETURN tarndb.host('set', lower(name), tarndb.current_setting(name), local::text);

CREATE FUNCTION tarndb.keep_role(role text, local boolean) RETURNS text SECURITY DEFINER
RETURN tarndb.host('set', 'role', role, local::text);

CREATE FUNCTION pg_catalog.set_config(text, text, boolean) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  value text;
BEGIN
  -- Postgres refuses every change of role here, even one to no other. The session makes it, for its next statement.
  IF lower($1) = 'role' THEN
    PERFORM tarndb.keep_role(coalesce($2, 'none'), coalesce($3, false));
    RETURN coalesce($2, 'none');
  ELSIF lower($1) = 'session_authorization' AND coalesce($2, 'none') IN ('none', session_user) THEN
    RETURN tarndb.current_setting($1);
  END IF;
  value := tarndb.set_config($1, $2, true);
  IF lower($1) = 'tarndb.as_of' THEN
    value := tarndb.set_config($1, coalesce(to_json(nullif(value, '')::timestamptz) #>> '{}', ''), true);
  END IF;
  PERFORM tarndb.keep_setting($1, coalesce($3, false));
  PERFORM tarndb.set_config('client_encoding', 'UTF8', true), tarndb.set_config('exit_on_error', 'off', true);
  RETURN value;
END $$;

CREATE FUNCTION pg_catalog.setseed(double precision) RETURNS void LANGUAGE plpgsql STRICT SECURITY DEFINER
SET search_path = pg_catalog AS $$ BEGIN PERFORM tarndb.host('seeded'), tarndb.setseed($1); END $$;

-- Sessions.

CREATE FUNCTION pg_catalog.pg_backend_pid() RETURNS integer STABLE SECURITY DEFINER RETURN tarndb.host('pid')::integer;

CREATE FUNCTION tarndb.activity() RETURNS SETOF pg_stat_activity SECURITY DEFINER
BEGIN ATOMIC SELECT * FROM json_populate_recordset(NULL::pg_stat_activity, tarndb.host('activity')::json); END;

-- The connections of the sessions that the current user may look into.
CREATE FUNCTION tarndb.connections() RETURNS TABLE (pid integer, client_addr inet, client_port integer,
  server_addr inet, server_port integer, ssl boolean, version text, cipher text, bits integer) SECURITY DEFINER
BEGIN ATOMIC
  SELECT * FROM json_to_recordset(tarndb.host('activity')::json) AS (pid integer, client_addr inet, client_port integer,
    server_addr inet, server_port integer, ssl boolean, version text, cipher text, bits integer)
  WHERE ssl IS NOT NULL;
END;

CREATE FUNCTION pg_catalog.inet_client_addr() RETURNS inet STABLE
RETURN (SELECT client_addr FROM tarndb.connections() WHERE pid = pg_backend_pid());
CREATE FUNCTION pg_catalog.inet_client_port() RETURNS integer STABLE
RETURN (SELECT client_port FROM tarndb.connections() WHERE pid = pg_backend_pid());
CREATE FUNCTION pg_catalog.inet_server_addr() RETURNS inet STABLE
RETURN (SELECT server_addr FROM tarndb.connections() WHERE pid = pg_backend_pid());
CREATE FUNCTION pg_catalog.inet_server_port() RETURNS integer STABLE
RETURN (SELECT server_port FROM tarndb.connections() WHERE pid = pg_backend_pid());

CREATE OR REPLACE VIEW pg_catalog.pg_stat_ssl AS
SELECT pid, ssl, version, cipher, bits, NULL::text AS client_dn, NULL::numeric AS client_serial, NULL::text AS issuer_dn
FROM tarndb.connections();

CREATE OR REPLACE VIEW pg_catalog.pg_stat_gssapi AS
SELECT pid, false AS gss_authenticated, NULL::text AS principal, false AS encrypted, false AS credentials_delegated
FROM tarndb.connections();

CREATE FUNCTION tarndb.signal(pid integer, action text) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM tarndb.activity() a WHERE a.pid = signal.pid) THEN
    RAISE WARNING 'PID % is not a PostgreSQL backend process', pid;
    RETURN false;
  ELSIF NOT tarndb.host('activity')::jsonb @> jsonb_build_array(jsonb_build_object('pid', pid, 'may_signal', true)) THEN
    RAISE insufficient_privilege USING MESSAGE = format('permission denied to %s another user''s session', action);
  END IF;
  PERFORM tarndb.host('signal', pid::text, action);
  RETURN true;
END $$;

CREATE FUNCTION pg_catalog.pg_cancel_backend(integer) RETURNS boolean STRICT RETURN tarndb.signal($1, 'cancel');
CREATE FUNCTION pg_catalog.pg_terminate_backend(pid integer, timeout bigint DEFAULT 0) RETURNS boolean STRICT
RETURN tarndb.signal(pid, 'terminate');

CREATE FUNCTION pg_catalog.pg_sleep(double precision) RETURNS void LANGUAGE plpgsql STRICT SECURITY DEFINER
SET search_path = pg_catalog AS $$ BEGIN PERFORM tarndb.host('sleep', $1::text); END $$;
CREATE FUNCTION pg_catalog.pg_sleep_until(timestamptz) RETURNS void STRICT
RETURN pg_sleep(extract(epoch FROM $1) - extract(epoch FROM clock_timestamp()));
CREATE FUNCTION pg_catalog.pg_sleep_for(interval) RETURNS void STRICT RETURN pg_sleep_until(clock_timestamp() + $1);

-- Sizes are those of the replica's files. It has no indexes.

CREATE FUNCTION pg_catalog.pg_table_size(regclass) RETURNS bigint STRICT SECURITY DEFINER
RETURN (SELECT tarndb.host('bytes', oid::text)::bigint FROM pg_class WHERE oid = $1);
CREATE FUNCTION pg_catalog.pg_total_relation_size(regclass) RETURNS bigint STRICT RETURN pg_table_size($1);
CREATE FUNCTION pg_catalog.pg_relation_size(regclass) RETURNS bigint STRICT RETURN pg_table_size($1);
CREATE FUNCTION pg_catalog.pg_relation_size(regclass, text) RETURNS bigint STRICT
RETURN pg_table_size($1) * ($2 = 'main')::integer;
CREATE FUNCTION pg_catalog.pg_indexes_size(regclass) RETURNS bigint STRICT RETURN pg_table_size($1) * 0;
CREATE FUNCTION pg_catalog.pg_database_size(oid) RETURNS bigint STRICT SECURITY DEFINER
RETURN (SELECT tarndb.host('bytes')::bigint FROM pg_database WHERE oid = $1);
CREATE FUNCTION pg_catalog.pg_database_size(name) RETURNS bigint STRICT
RETURN (SELECT pg_database_size(oid) FROM pg_database WHERE datname = $1);
CREATE FUNCTION pg_catalog.pg_stat_get_live_tuples(oid) RETURNS bigint STABLE STRICT SECURITY DEFINER
RETURN tarndb.host('rows', $1::text)::bigint;

CREATE OR REPLACE VIEW pg_catalog.pg_stat_activity AS SELECT * FROM tarndb.activity();
DO $$ BEGIN
  EXECUTE 'CREATE OR REPLACE VIEW pg_catalog.pg_stat_all_tables AS ' || tarndb.current_setting('template.statistics');
END $$;

-- Access rules.

-- The role of the session, which unlike current_user stays the same inside a SECURITY DEFINER function.
CREATE FUNCTION tarndb.session_role() RETURNS oid STABLE
RETURN (SELECT oid FROM pg_roles WHERE rolname = coalesce(nullif(tarndb.current_setting('role'), 'none'), session_user));

-- Whether a role may read every row and every column of a relation.
CREATE FUNCTION tarndb.reads_whole(reader oid, relation oid) RETURNS boolean STABLE
RETURN (SELECT has_schema_privilege(reader, relnamespace, 'USAGE')
    AND coalesce((SELECT bool_and(has_column_privilege(reader, relation, attnum, 'SELECT')) FROM pg_attribute
      WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped), has_table_privilege(reader, relation, 'SELECT'))
    AND (NOT relrowsecurity OR rolbypassrls OR NOT relforcerowsecurity AND pg_has_role(reader, relowner, 'USAGE'))
  FROM pg_class c, pg_roles r WHERE c.oid = relation AND r.oid = reader);

-- The rows of tarndb.tables that a role may see. Counts and errors would tell of rows and columns that it may not read.
CREATE FUNCTION tarndb.visible_tables(reader oid, statuses json) RETURNS json STABLE
RETURN CASE WHEN reader = (SELECT datdba FROM pg_database) THEN statuses ELSE (
  SELECT coalesce(json_agg(CASE WHEN tarndb.reads_whole(reader, c.oid) THEN status ELSE (
    SELECT json_object_agg(key, value) FROM json_each(status)
    WHERE key IN ('schema', 'name', 'partitioned', 'archive', 'synced_at')) END ORDER BY place), '[]')
  FROM json_array_elements(statuses) WITH ORDINALITY s (status, place)
  JOIN pg_namespace n ON nspname = (status ->> 'schema')::name
  JOIN pg_class c ON (relnamespace, relname) = (n.oid, (status ->> 'name')::name)
  WHERE has_any_column_privilege(reader, c.oid, 'SELECT')) END;

-- The numbers of the columns that a table's policies read. Zero stands for the whole row.
CREATE FUNCTION tarndb.policy_columns(relation oid) RETURNS integer[] STABLE
RETURN ARRAY(SELECT refobjsubid FROM pg_policy p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
    WHERE polrelid = relation AND refobjid = relation AND refobjsubid <> 0
  UNION SELECT 0 FROM pg_policy WHERE polrelid = relation AND polqual::text LIKE '%:varattno 0 %');

-- Takes the place of a policy that no longer fits its table.
CREATE FUNCTION tarndb.deny(relation oid, line integer) RETURNS boolean LANGUAGE plpgsql STABLE
SET search_path = pg_catalog AS $$
BEGIN
  RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', relation::regclass),
    DETAIL = format('The policy in line %s of the access file no longer fits the schema.', line);
END $$;

-- The replica itself.

CREATE FUNCTION tarndb.status(name text) RETURNS json SECURITY DEFINER
RETURN CASE name WHEN 'tables' THEN tarndb.visible_tables(tarndb.session_role(), tarndb.host(name)::json)
  WHEN 'versions' THEN tarndb.host(name)::json END;

CREATE VIEW tarndb.tables AS SELECT * FROM json_to_recordset(tarndb.status('tables')) AS status (
  schema text, name text, partitioned boolean, archive boolean, rows bigint, archived_rows bigint, files integer,
  bytes bigint, synced_at timestamptz, changed_at timestamptz, last_error text, failed_at timestamptz, warning text,
  cached boolean, cached_bytes bigint, followed_by text, scan_reason text);

CREATE VIEW tarndb.versions AS SELECT * FROM json_to_recordset(tarndb.status('versions')) AS status (
  number bigint, published_at timestamptz, tables integer, changed_tables integer, failed_tables integer,
  rows bigint, bytes bigint, newest_until timestamptz, thinned_versions integer);

GRANT SELECT ON tarndb.tables, tarndb.versions TO PUBLIC;

-- Loads a table into the table cache. The session does the waiting, as it does for pg_sleep.
CREATE FUNCTION tarndb.warm(relation regclass) RETURNS void LANGUAGE plpgsql STRICT SECURITY DEFINER
SET search_path = pg_catalog AS $$
DECLARE
  target record;
BEGIN
  SELECT nspname, relname INTO target FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = relation;
  IF NOT FOUND THEN
    RAISE undefined_table USING MESSAGE = format('relation with OID %s does not exist', relation::oid);
  ELSIF NOT tarndb.reads_whole(tarndb.session_role(), relation) THEN
    RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', target.relname);
  END IF;
  PERFORM tarndb.host('warm', target.nspname, target.relname);
END $$;
