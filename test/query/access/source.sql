CREATE SCHEMA hr;
CREATE TYPE hr.grade AS ENUM ('junior', 'senior');
CREATE TABLE hr.staff (id int PRIMARY KEY, name text, grade hr.grade, salary int, ssn text, badge int8[]);
INSERT INTO hr.staff VALUES (1, 'Ann', 'junior', 100, '111', '{1}'), (2, 'Bob', 'senior', 200, '222', '{2}'),
  (3, 'Cy', 'senior', 500, 'secret-ssn', '{9999999999}');

-- Only the rows of `globex` have a zero, a text that is no number, and a number too large for an integer.
CREATE TABLE orders (id int PRIMARY KEY, tenant text NOT NULL, amount int, code text, parts int8[], doc jsonb);
INSERT INTO orders SELECT n, 'acme', n, (n % 3)::text, ARRAY[n], jsonb_build_object('n', n % 2) FROM generate_series(1, 40) n;
INSERT INTO orders SELECT n, 'globex', 0, 'secret-code', '{9999999999}', '{"n": "secret-doc"}' FROM generate_series(41, 60) n;
CREATE TABLE items (id int, order_id int, label text);
INSERT INTO items SELECT n, n * 5, 'item ' || n FROM generate_series(1, 12) n;
CREATE TABLE members (login text, tenant text);
INSERT INTO members VALUES ('access_ann', 'acme'), ('access_bob', 'globex');
CREATE TABLE notes (id int PRIMARY KEY, body text, deleted_at date, level int NOT NULL);
INSERT INTO notes VALUES (1, 'open', NULL, 0), (2, 'secret-deleted', '2020-01-01', 0), (3, 'secret-level', NULL, 5);
CREATE TABLE tickets (id int, tenant text);
INSERT INTO tickets VALUES (1, 'acme'), (2, 'globex');
CREATE TABLE events (id int, tenant text) PARTITION BY RANGE (id);
CREATE TABLE events_low PARTITION OF events FOR VALUES FROM (0) TO (10);
CREATE TABLE events_high PARTITION OF events FOR VALUES FROM (10) TO (20);
INSERT INTO events VALUES (1, 'acme'), (2, 'globex'), (11, 'globex'), (12, 'acme');
-- These columns are stored as dictionaries, whose entries include the values of hidden rows.
CREATE TABLE logs AS SELECT n % 500 = 0 AS hidden, CASE WHEN n % 500 = 0 THEN 'secret' ELSE (n % 3 + 1)::text END AS code,
  CASE WHEN n % 500 = 0 THEN -2147483648 ELSE n % 3 + 1 END AS size,
  CASE WHEN n % 500 = 0 THEN '["secret"]' ELSE '[1]' END::jsonb AS doc
FROM generate_series(1, 9000) n;
CREATE TABLE vault (secret text);
INSERT INTO vault VALUES ('secret-vault');
CREATE TABLE spare AS TABLE vault;
CREATE TABLE retired AS TABLE vault;
CREATE TABLE countries (code text, name text);
INSERT INTO countries VALUES ('de', 'Germany'), ('fr', 'France');

CREATE VIEW order_totals AS SELECT tenant, sum(amount) AS total FROM orders GROUP BY tenant;
CREATE VIEW own_orders WITH (security_invoker) AS SELECT id, amount FROM orders;
CREATE VIEW paid_orders WITH (security_barrier) AS SELECT id, amount, code FROM orders WHERE length(tenant) < 5;
CREATE FUNCTION vault_size() RETURNS bigint STABLE RETURN (SELECT count(*) FROM vault);
CREATE FUNCTION vault_rows() RETURNS SETOF text STABLE LANGUAGE sql AS 'SELECT secret FROM vault';
CREATE FUNCTION vault_top() RETURNS text STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT max(secret) FROM vault); END';
CREATE FUNCTION order_count() RETURNS bigint STABLE RETURN (SELECT count(*) FROM orders);
CREATE FUNCTION source_definer() RETURNS text SECURITY DEFINER RETURN (SELECT max(secret) FROM vault);
CREATE FUNCTION shout(text) RETURNS boolean COST 0.01 LANGUAGE plpgsql STABLE
AS $$ BEGIN RAISE NOTICE 'saw %', $1; RETURN true; END $$;
