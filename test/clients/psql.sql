\d people
\d sales.orders
\d spending
\dT
\dn sales
\dt
SELECT schemaname, tablename FROM pg_tables WHERE schemaname IN ('public', 'sales') ORDER BY 1;
\x on
SELECT * FROM people ORDER BY id;
\x off
\copy (SELECT * FROM people ORDER BY id) TO STDOUT CSV HEADER
SELECT name, balance FROM people \gdesc
\set FETCH_COUNT 2
SELECT * FROM sales.orders ORDER BY id LIMIT 5;
\unset FETCH_COUNT
\set ON_ERROR_ROLLBACK on
BEGIN;
SELECT 'é', nope FROM people;
SELECT count(*) AS orders FROM sales.orders \gset
COMMIT;
\echo :orders
