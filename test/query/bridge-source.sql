CREATE TABLE accounts AS
SELECT g AS id, 'account ' || g AS name, (ARRAY['Zoo', 'ant', NULL])[1 + g % 3] COLLATE "und-x-icu" AS tag
FROM generate_series(1, 12) g;
CREATE TABLE visits AS
SELECT g AS id, 1 + g % 9 AS account_id, timestamptz '2024-03-01 00:00Z' + g * interval '7 hours' AS at,
  (g * 1.25)::numeric(8, 2) AS cost
FROM generate_series(1, 60) g;
CREATE VIEW dear_visits AS SELECT * FROM visits WHERE cost > 40;
CREATE TYPE pair AS (a int, b text);
CREATE SCHEMA other;
CREATE TABLE other.visits AS SELECT 1 AS id;

-- Single expressions.
CREATE FUNCTION net(amount numeric, fee numeric DEFAULT 1) RETURNS numeric LANGUAGE sql IMMUTABLE
  AS 'SELECT amount - coalesce(fee, 0)';
CREATE FUNCTION twice(anyelement) RETURNS anyelement LANGUAGE sql IMMUTABLE AS 'SELECT $1 + $1';
CREATE FUNCTION describe_tag(text) RETURNS text STRICT RETURN CASE $1 WHEN 'ant' THEN 'insect' ELSE 'other' END;
CREATE FUNCTION is_same(float8) RETURNS boolean LANGUAGE sql AS 'SELECT $1 = $1';
CREATE FUNCTION is_before_b(text) RETURNS boolean LANGUAGE sql STRICT AS $$ SELECT coalesce($1 < 'b', false) $$;
CREATE FUNCTION since_march(timestamptz) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$ SELECT $1 >= '2024-03-03' $$;
CREATE FUNCTION is_now() RETURNS boolean LANGUAGE sql STABLE AS $$ SELECT 'now'::timestamptz = now() $$;
CREATE FUNCTION as_xml(text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT xmlelement(name a, $1)::text';
CREATE FUNCTION own_path(int) RETURNS text LANGUAGE sql STABLE SET search_path = other
  AS 'SELECT current_schema || $1::text';
CREATE FUNCTION countdown(n int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 0';
CREATE OR REPLACE FUNCTION countdown(n int) RETURNS int LANGUAGE sql IMMUTABLE
  AS 'SELECT CASE WHEN n <= 0 THEN 0 ELSE 1 + countdown(n - 1) END';

-- Queries.
CREATE FUNCTION visits_of(account int) RETURNS int LANGUAGE sql
  AS 'SELECT count(*) FROM visits WHERE account_id = account';
CREATE FUNCTION last_visit(account int) RETURNS int LANGUAGE sql STABLE
  AS 'SELECT id FROM visits WHERE account_id = account ORDER BY at DESC';
CREATE FUNCTION second_visit(account int) RETURNS int LANGUAGE sql STABLE
  AS 'SELECT id FROM visits WHERE account_id = account ORDER BY at LIMIT 5 OFFSET 1';
CREATE FUNCTION no_visit() RETURNS int LANGUAGE sql STABLE AS 'SELECT id FROM visits LIMIT 0';
CREATE FUNCTION dear_of(int) RETURNS bigint STABLE STRICT
  BEGIN ATOMIC SELECT count(*) FROM dear_visits WHERE account_id IS NOT DISTINCT FROM $1; END;
CREATE FUNCTION busy(int) RETURNS boolean LANGUAGE sql STABLE AS 'SELECT visits_of($1) > 6';
CREATE FUNCTION pair_visits(pair) RETURNS bigint LANGUAGE sql STABLE STRICT
  AS 'SELECT count(*) FROM visits WHERE account_id = $1.a';
CREATE FUNCTION all_visits() RETURNS bigint LANGUAGE sql STABLE AS 'SELECT count(*) FROM visits';
CREATE FUNCTION other_visits() RETURNS bigint LANGUAGE sql STABLE SECURITY DEFINER SET search_path = other
  AS 'SELECT count(*) FROM visits';
CREATE FUNCTION per_visit(account int) RETURNS int LANGUAGE sql STABLE
  AS 'SELECT 100 / count(*) FROM visits WHERE account_id = account';
CREATE FUNCTION total(int[]) RETURNS bigint LANGUAGE sql IMMUTABLE AS 'SELECT sum(n) FROM unnest($1) n';
CREATE FUNCTION last_of_two() RETURNS int LANGUAGE sql STABLE AS 'SELECT 1 / 0; SELECT 2';

-- Sets.
CREATE FUNCTION daily(since timestamptz, until timestamptz DEFAULT 'infinity') RETURNS TABLE (day date, n int)
  LANGUAGE sql STABLE AS 'SELECT at::date, count(*) FROM visits WHERE at >= since AND at < until GROUP BY 1';
CREATE FUNCTION newest(account int) RETURNS SETOF visits LANGUAGE sql STRICT
  AS 'SELECT * FROM visits WHERE account_id = coalesce(account, 1) ORDER BY at DESC LIMIT 2';
CREATE FUNCTION descending() RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT id FROM accounts ORDER BY id DESC';

-- Functions that only Postgres can run.
CREATE FUNCTION odd_numbers_to(n bigint) RETURNS bigint LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE total bigint := 0;
BEGIN
  WHILE n > 0 LOOP total := total + n % 2; n := n - 1; END LOOP;
  RETURN total;
END $$;
CREATE FUNCTION same(anyelement) RETURNS anyelement LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN $1; END';
CREATE FUNCTION noted(n int) RETURNS int LANGUAGE plpgsql STABLE AS $$ BEGIN RAISE NOTICE '%', n; RETURN n; END $$;
CREATE FUNCTION noted_volatile(n int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', n; RETURN n; END $$;

-- Aggregates that only Postgres can run.
CREATE AGGREGATE add_up(bigint) (SFUNC = int8pl, STYPE = bigint);
CREATE AGGREGATE chain(text) (SFUNC = textcat, STYPE = text, INITCOND = '');
CREATE AGGREGATE tally(*) (SFUNC = int8inc, STYPE = bigint, INITCOND = 0);

CREATE TABLE many AS SELECT g AS id, g % 50 AS bucket, repeat('é', g % 20) || g AS label FROM generate_series(1, 60000) g;

CREATE TABLE extremes (b bool, i2 int2, i4 int4, i8 int8, f4 float4, f8 float8, d date, t time, ts timestamp,
  tz timestamptz, s text, c char(3), n numeric(9, 2));
INSERT INTO extremes VALUES
  (true, -32768, -2147483648, -9223372036854775808, '-0', '-0', '-infinity', '00:00', '-infinity', '-infinity', '', '', 0),
  (false, 32767, 2147483647, 9223372036854775807, 'NaN', 'NaN', 'infinity', '23:59:59.999999', 'infinity', 'infinity',
    'twelve bytes', 'é', -1.5),
  (true, -1, -1, -1, '-Infinity', 'Infinity', '4713-01-01 BC', '12:00', '4713-01-01 BC', '1999-12-31 23:59:59.999999Z',
    'thirteen byte', 'abc', 9999999.99),
  (false, 0, 0, 4294967296, 1e-45, 5e-324, '2000-01-01', '01:02:03', '200000-01-01', '1969-12-31', repeat('😀"\', 9000), ' ', 1),
  (true, 1, 1, 2147483648, -3.4e38, 0.1, '1970-01-01', '01:02:03', '2000-01-01', '2000-01-01', E'\ufeff\n', 'a', 1),
  (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
