CREATE EXTENSION tablefunc;
CREATE DOMAIN code AS varchar(8) NOT NULL CHECK (VALUE <> '');
CREATE TYPE pair AS (n int, s text);

CREATE TABLE people AS SELECT g AS id, 'person ' || g AS name, ('c' || g % 7)::code AS code FROM generate_series(1, 300) g;
CREATE TABLE events AS
SELECT g AS id, 1 + g % 300 AS person, g % 4 AS kind, timestamptz '2024-01-01 00:00Z' + g * interval '7 minutes' AS at,
  (g % 90 / 4.0)::numeric(6, 2) AS cost, repeat('word ', 20) || g AS note, (ARRAY['heap', 'btree', 'none'])[1 + g % 3] AS method
FROM generate_series(1, 30000) g;
CREATE INDEX ON events (person);
CREATE TABLE odd (id int, s text, ints int[], grid text[], shape box, both_ pair, span interval, doc jsonb, padded char(4));
INSERT INTO odd VALUES
  (1, E'a "b" \\ {c},\n', '{1,NULL}', '{{a,"b,"},{NULL,"NULL"}}', '(1,2),(3,4)', '(1,"x ""y")', '-1 day 2 hours', 'null', 'a'),
  (2, 'NULL', '{}', '[0:0]={""}', '(0,0),(1,1)', '(,)', '1 mon -3 days', '{"a": "\\"}', ''),
  (3, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL);
CREATE VIEW tagged AS SELECT *, xmlelement(NAME e, note) AS tag FROM events;
CREATE VIEW totals AS SELECT person, xmlagg(xmlelement(NAME e, id) ORDER BY id) AS ids FROM events GROUP BY person;

CREATE FUNCTION events_of(who int) RETURNS bigint LANGUAGE plpgsql STABLE
  AS $$ BEGIN RETURN (SELECT count(*) FROM events WHERE person = who); END $$;
CREATE FUNCTION costs(since timestamptz) RETURNS TABLE (kind int, top numeric) LANGUAGE sql STABLE
  AS 'SELECT kind, max(cost) FROM events WHERE at >= since GROUP BY 1';
CREATE FUNCTION first_events() RETURNS SETOF events LANGUAGE sql STABLE AS 'SELECT * FROM events WHERE id < 3';
CREATE FUNCTION events_before(n int) RETURNS SETOF events LANGUAGE sql STABLE AS 'SELECT * FROM events WHERE id < n';
CREATE FUNCTION sized() RETURNS SETOF people LANGUAGE plpgsql STABLE
  AS $$ BEGIN RETURN QUERY SELECT id, note, code FROM events JOIN (SELECT code FROM people WHERE id = 1) p ON id < 3; END $$;
CREATE TYPE priced AS (cost numeric(6, 2), rounded numeric(4, 1));
CREATE FUNCTION priced() RETURNS SETOF priced LANGUAGE plpgsql STABLE
  AS $$ BEGIN RETURN QUERY SELECT cost, cost::numeric(4, 1) FROM events WHERE id < 4; END $$;
CREATE FUNCTION in_tokyo() RETURNS text LANGUAGE plpgsql STABLE SET TimeZone = 'Asia/Tokyo'
  AS $$ BEGIN RETURN (SELECT max(at)::text || count(*) FROM events WHERE at::date = '2024-01-01'); END $$;
CREATE FUNCTION tenant() RETURNS int LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN current_setting('app.tenant'); END $$;
CREATE FUNCTION of_tenant() RETURNS bigint LANGUAGE plpgsql VOLATILE AS $$ BEGIN
  PERFORM set_config('app.tenant', '9', true);
  RETURN (SELECT sum(id) FROM events WHERE person = tenant());
END $$;
CREATE FUNCTION counted(tables text[]) RETURNS SETOF bigint LANGUAGE plpgsql STABLE AS $$
DECLARE name text; BEGIN
  FOREACH name IN ARRAY tables LOOP RETURN QUERY EXECUTE format('SELECT count(*) FROM %I WHERE id > $1', name) USING 2; END LOOP;
END $$;
CREATE FUNCTION walk() RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE p record; result text := ''; BEGIN
  FOR p IN SELECT * FROM people WHERE id < 3 ORDER BY id LOOP
    result := result || (SELECT p.name || min(id) FROM events WHERE person = p.id);
  END LOOP;
  RETURN result;
END $$;
CREATE FUNCTION matching(t text, p pair, a int[]) RETURNS bigint LANGUAGE plpgsql STABLE AS $$ BEGIN
  RETURN (SELECT sum(id) FROM odd WHERE s IS NOT DISTINCT FROM t AND both_ IS NOT DISTINCT FROM p AND ints IS NOT DISTINCT FROM a);
END $$;
CREATE FUNCTION careful() RETURNS text LANGUAGE plpgsql STABLE AS $$ BEGIN
  RETURN (SELECT sum(1 / kind) FROM events);
EXCEPTION WHEN division_by_zero THEN RETURN 'caught';
END $$;
CREATE FUNCTION noisy() RETURNS bigint LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'once'; RETURN events_of(1); END $$;
CREATE FUNCTION same(n int) RETURNS int LANGUAGE plpgsql VOLATILE AS $$ BEGIN RETURN n; END $$;
CREATE FUNCTION spin() RETURNS numeric LANGUAGE plpgsql STABLE
  AS $$ BEGIN RETURN (SELECT sum(a.id::int8 * b.id % (c.id + 1)) FROM events a, events b, people c); END $$;
CREATE FUNCTION net(cost numeric, kind int DEFAULT 1) RETURNS numeric LANGUAGE sql IMMUTABLE AS 'SELECT cost - kind';
CREATE FUNCTION visits(who int) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(*) FROM events WHERE person = who';
CREATE FUNCTION seven_hours_west() RETURNS text LANGUAGE plpgsql STABLE SET TIME ZONE -7
  AS $$ BEGIN RETURN (SELECT max(at)::text || count(*) FROM events WHERE at::date = '2024-01-01'); END $$;
