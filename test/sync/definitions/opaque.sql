-- Invented. `amount` is a base type that borrows the C code of numeric, so its text sorts and compares wrongly: 10 is
-- more than 9, and 1.0 equals 1.00. It is added to dblink to make it part of an extension that the replica cannot load.
CREATE EXTENSION dblink;
CREATE EXTENSION pg_trgm;
CREATE TYPE amount;
CREATE FUNCTION amount_in(cstring, oid, integer) RETURNS amount LANGUAGE internal IMMUTABLE STRICT AS 'numeric_in';
CREATE FUNCTION amount_out(amount) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'numeric_out';
CREATE FUNCTION amount_send(amount) RETURNS bytea LANGUAGE internal IMMUTABLE STRICT AS 'numeric_send';
CREATE TYPE amount (INPUT = amount_in, OUTPUT = amount_out, SEND = amount_send, TYPMOD_IN = numerictypmodin,
  TYPMOD_OUT = numerictypmodout, LIKE = numeric, DELIMITER = ':');
CREATE FUNCTION amount_lt(amount, amount) RETURNS bool LANGUAGE internal IMMUTABLE STRICT AS 'numeric_lt';
CREATE FUNCTION amount_le(amount, amount) RETURNS bool LANGUAGE internal IMMUTABLE STRICT AS 'numeric_le';
CREATE FUNCTION amount_eq(amount, amount) RETURNS bool LANGUAGE internal IMMUTABLE STRICT AS 'numeric_eq';
CREATE FUNCTION amount_ge(amount, amount) RETURNS bool LANGUAGE internal IMMUTABLE STRICT AS 'numeric_ge';
CREATE FUNCTION amount_gt(amount, amount) RETURNS bool LANGUAGE internal IMMUTABLE STRICT AS 'numeric_gt';
CREATE FUNCTION amount_cmp(amount, amount) RETURNS int LANGUAGE internal IMMUTABLE STRICT AS 'numeric_cmp';
CREATE FUNCTION amount_add(amount, amount) RETURNS amount LANGUAGE internal IMMUTABLE STRICT AS 'numeric_add';
CREATE FUNCTION rounded(amount, places int DEFAULT 0) RETURNS amount LANGUAGE internal IMMUTABLE STRICT AS 'numeric_round';
CREATE FUNCTION amount_json(amount) RETURNS json IMMUTABLE STRICT RETURN json_build_object('amount', $1::text);
CREATE AGGREGATE total(amount) (SFUNC = amount_add, STYPE = amount, INITCOND = '0');
CREATE OPERATOR < (FUNCTION = amount_lt, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR <= (FUNCTION = amount_le, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR = (FUNCTION = amount_eq, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR >= (FUNCTION = amount_ge, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR > (FUNCTION = amount_gt, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR || (FUNCTION = amount_add, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR <-> (FUNCTION = amount_add, LEFTARG = amount, RIGHTARG = amount);
CREATE OPERATOR CLASS amount_ops DEFAULT FOR TYPE amount USING btree AS
  OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >, FUNCTION 1 amount_cmp;
CREATE CAST (amount AS json) WITH FUNCTION amount_json;
CREATE CAST (amount AS numeric) WITHOUT FUNCTION;
DO $$
DECLARE
  member record;
BEGIN
  FOR member IN SELECT (pg_identify_object(tableoid, oid, 0)).* FROM (
    SELECT tableoid, oid FROM pg_proc WHERE proname ~ '^(amount_|rounded|total$)'
    UNION ALL SELECT tableoid, oid FROM pg_type WHERE typname = 'amount'
    UNION ALL SELECT tableoid, oid FROM pg_operator WHERE oprleft = 'amount'::regtype
    UNION ALL SELECT tableoid, oid FROM pg_opclass WHERE opcname = 'amount_ops'
    UNION ALL SELECT tableoid, oid FROM pg_cast WHERE castsource = 'amount'::regtype) members
  LOOP
    EXECUTE format('ALTER EXTENSION dblink ADD %s %s', member.type, member.identity);
  END LOOP;
END $$;

CREATE DOMAIN price AS amount(8, 2);
CREATE DOMAIN gain AS amount CHECK (VALUE > '0');
CREATE TYPE offer AS (label text, cost amount);
CREATE TYPE span AS RANGE (SUBTYPE = amount);
CREATE TABLE item (
  id int PRIMARY KEY, name text, cost amount, fixed amount(6, 1), costs amount(6, 1)[], price price, gains gain[],
  offer offer, span span, spans span_multirange
);
CREATE INDEX ON item (cost);
INSERT INTO item VALUES
  (1, 'nine', '9', '9', '{9:NULL:10}', '9', '{1:2}', '(a,9)', '[9,10)', '{[9,10)}'),
  (2, 'ten', '10', '10', '{{1:2}:{3:4}}', '10', '{}', '(,)', 'empty', '{}'),
  (3, 'one', '1.0', '1', '{}', '1', NULL, '("b c",1.0)', '[1,)', NULL),
  (4, 'one too', '1.00', NULL, NULL, NULL, NULL, '("b c",1.00)', NULL, NULL),
  (5, 'none', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);

CREATE TABLE band (low amount PRIMARY KEY, n int) PARTITION BY RANGE (low);
CREATE TABLE band_small PARTITION OF band FOR VALUES FROM ('2') TO ('10');
CREATE TABLE band_large PARTITION OF band FOR VALUES FROM ('10') TO ('100');
INSERT INTO band VALUES ('9', 1), ('10', 2), ('11', 3);
CREATE TABLE rate (id int, low amount, PRIMARY KEY (id, low));
INSERT INTO rate VALUES (1, '9'), (1, '10');

CREATE VIEW plain AS SELECT id, cost, cost::text AS printed, coalesce(cost, '0.50') AS filled FROM item;
CREATE VIEW whole AS SELECT id, rounded(cost) FROM item;
CREATE VIEW whole_ids AS SELECT id FROM whole;
CREATE MATERIALIZED VIEW sums AS SELECT total(cost)::amount(9, 2) FROM item;
CREATE FUNCTION label(amount) RETURNS text LANGUAGE sql AS $$ SELECT 'costs ' || $1::text $$;
CREATE FUNCTION parse(text) RETURNS amount LANGUAGE plpgsql AS $$ BEGIN RETURN $1; END $$;
CREATE FUNCTION lenient(amount) RETURNS text LANGUAGE plpgsql
AS $$ BEGIN RETURN rounded($1); EXCEPTION WHEN OTHERS THEN RETURN 'unknown'; END $$;

-- Things of the user's own that are written in C, or that change how an ordinary type behaves.
CREATE FUNCTION magnitude(int) RETURNS int LANGUAGE internal IMMUTABLE STRICT AS 'int4abs';
CREATE FUNCTION magnitude(numeric) RETURNS numeric IMMUTABLE RETURN $1 * 1000;
CREATE DOMAIN small AS int CHECK (magnitude(VALUE) < 3);
CREATE TYPE size AS ENUM ('s', 'm', 'l');
CREATE FUNCTION size_json(size) RETURNS json IMMUTABLE STRICT RETURN json_build_array($1::text);
CREATE CAST (size AS json) WITH FUNCTION size_json;
CREATE FUNCTION size_cmp(size, size) RETURNS int IMMUTABLE STRICT RETURN bttextcmp($1::text, $2::text);
CREATE FUNCTION size_lt(size, size) RETURNS bool IMMUTABLE STRICT RETURN size_cmp($1, $2) < 0;
CREATE FUNCTION size_eq(size, size) RETURNS bool IMMUTABLE STRICT RETURN size_cmp($1, $2) = 0;
CREATE OPERATOR < (FUNCTION = size_lt, LEFTARG = size, RIGHTARG = size);
CREATE OPERATOR = (FUNCTION = size_eq, LEFTARG = size, RIGHTARG = size);
CREATE OPERATOR CLASS by_name DEFAULT FOR TYPE size USING btree AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 size_cmp;
CREATE TEXT SEARCH PARSER own (START = prsd_start, GETTOKEN = prsd_nexttoken, END = prsd_end, LEXTYPES = prsd_lextype);
CREATE TEXT SEARCH CONFIGURATION own (PARSER = own);
DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET default_text_search_config = ''public.own''', current_database()); END $$;
CREATE TABLE left_out (id int, note text);
CREATE TABLE shirt (id int, size size, smalls small[], maker left_out);
INSERT INTO shirt VALUES (1, 's', '{1,2}', '(1,a)'), (2, 'm', '{}', '(,)'), (3, 'l', NULL, '(3,)');
