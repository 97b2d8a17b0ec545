-- Both Postgres and the replica run this file. Roles belong to the whole test cluster, and so have a prefix.
CREATE ROLE access_tenants;
CREATE ROLE access_auditors;
CREATE ROLE access_ann LOGIN PASSWORD 'ann-pässword' IN ROLE access_tenants;
CREATE USER access_bob PASSWORD 'bob-password';
CREATE ROLE access_cy LOGIN PASSWORD 'cy-password' NOINHERIT;
CREATE ROLE access_dee LOGIN PASSWORD 'dee-password' IN ROLE pg_read_all_data, pg_read_all_stats, pg_signal_backend;
CREATE ROLE access_nobody LOGIN PASSWORD 'nobody-password' CONNECTION LIMIT 2;
CREATE ROLE access_expired LOGIN PASSWORD 'expired-password' VALID UNTIL '2001-01-01';
CREATE ROLE access_locked NOLOGIN PASSWORD 'locked-password';
CREATE ROLE access_passwordless LOGIN;
GRANT access_tenants TO access_bob;
GRANT access_auditors TO access_cy;
ALTER ROLE access_ann SET app.tenant = 'acme';
ALTER ROLE access_bob SET app.tenant = 'globex';
ALTER ROLE access_bob SET timezone = 'Asia/Tokyo';

-- The roles may not look into this schema, though their policies and views use its functions.
CREATE SCHEMA private;
CREATE FUNCTION private.tenant_of(name) RETURNS text STABLE SECURITY DEFINER
RETURN (SELECT tenant FROM members WHERE login = $1);
CREATE FUNCTION private.mask(text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN RETURN '***' || length($1); END $$;
CREATE FUNCTION private.is_open(date, int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RETURN $1 IS NULL AND $2 = 0; END $$;

ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON orders TO access_tenants USING (tenant = current_setting('app.tenant', true));
CREATE POLICY audit ON orders FOR SELECT TO access_auditors USING (tenant = 'acme');
CREATE POLICY not_seven ON orders AS RESTRICTIVE USING (id <> 7);
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_order ON items USING (EXISTS (SELECT FROM orders WHERE orders.id = order_id));
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
CREATE POLICY open ON notes USING (private.is_open(deleted_at, level));
ALTER TABLE tickets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY member ON tickets USING (tenant = (SELECT private.tenant_of(current_user)));
ALTER TABLE events ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON events USING (tenant = CASE current_user WHEN 'access_ann' THEN 'acme' ELSE 'globex' END);
ALTER TABLE logs ENABLE ROW LEVEL SECURITY;
CREATE POLICY shown ON logs USING (NOT hidden);

GRANT SELECT ON logs, orders, items, tickets, events, own_orders, paid_orders TO access_tenants, access_auditors;
GRANT SELECT (id, body) ON notes TO access_tenants;
GRANT SELECT ON TABLE countries, order_totals TO access_ann, access_bob;
REVOKE SELECT ON order_totals, vault FROM access_bob;
GRANT USAGE ON SCHEMA hr TO access_bob;
GRANT SELECT (id, name, grade) ON hr.staff TO access_bob;
REVOKE EXECUTE ON FUNCTION source_definer(), reverse(text) FROM PUBLIC;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT SELECT ON TABLES TO access_auditors;

CREATE SCHEMA reports;
GRANT USAGE ON SCHEMA reports TO access_tenants, access_auditors;
CREATE OR REPLACE VIEW reports.staff AS SELECT id, grade, private.mask(ssn) AS ssn FROM hr.staff;
CREATE VIEW reports.juniors WITH (security_barrier) AS SELECT name, salary, ssn, badge FROM hr.staff WHERE salary * 2 < 900;
CREATE VIEW reports.audited AS SELECT id, amount FROM orders;
ALTER VIEW reports.audited OWNER TO access_auditors;
CREATE VIEW reports.listed AS SELECT id FROM orders WHERE EXISTS (SELECT FROM c WHERE id = orders.id);
CREATE VIEW reports.listed_count AS SELECT count(*) FROM reports.listed;
GRANT SELECT ON ALL TABLES IN SCHEMA reports TO access_tenants;
CREATE FUNCTION reports.vault_length() RETURNS int STABLE SECURITY DEFINER RETURN length(vault_top());
CREATE FUNCTION reports.audited_by() RETURNS text STABLE SECURITY DEFINER
RETURN (SELECT current_user || ' ' || count(*) || ' ' || (SELECT min(tenant) FROM events) FROM orders);
ALTER FUNCTION reports.audited_by() OWNER TO access_auditors;
COMMENT ON VIEW reports.staff IS 'Staff, with their numbers masked';

-- These are the tables of the query generator.
GRANT SELECT ON a, b, c, parts, odd, "nothing" TO access_tenants;
ALTER TABLE a ENABLE ROW LEVEL SECURITY;
ALTER TABLE b ENABLE ROW LEVEL SECURITY;
ALTER TABLE parts ENABLE ROW LEVEL SECURITY;
ALTER TABLE odd ENABLE ROW LEVEL SECURITY;
CREATE POLICY some_rows ON a USING (id % 4 <> 1);
CREATE POLICY some_rows ON b USING (EXISTS (SELECT FROM a WHERE a.id = b.id));
CREATE POLICY some_rows ON parts USING (id > 1 AND id NOT IN (SELECT id * 2 FROM c));
CREATE POLICY some_rows ON odd USING (flag OR current_user = 'access_bob');
