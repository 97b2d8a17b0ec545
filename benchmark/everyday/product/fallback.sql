-- name: fallback/xml-of-one-row
SELECT xmlelement(NAME visit, xmlattributes(id, at), url) FROM visits WHERE id = 777777
-- name: fallback/xml-report
SELECT xmlelement(NAME plan, xmlforest(a.plan, count(*) AS payments, sum(p.fee) AS fees))::text
FROM payments p JOIN accounts a ON a.id = p.account_id GROUP BY a.plan ORDER BY a.plan
-- name: fallback/xml-of-top-rows
SELECT xmlagg(xmlelement(NAME slow, url)) FROM (SELECT url FROM visits ORDER BY took DESC, id LIMIT 50) v
-- name: fallback/query-to-xml
SELECT query_to_xml('SELECT quantity, sum(fee) FROM payments GROUP BY 1 ORDER BY 1', false, false, '')
-- name: fallback/row-counts-of-all-tables
SELECT table_name, (xpath('/row/n/text()', query_to_xml(format('SELECT count(*) AS n FROM %I', table_name), false, true, '')))[1]::text
FROM information_schema.tables WHERE table_schema = 'public' AND table_type = 'BASE TABLE' ORDER BY 1
-- name: fallback/word-statistics
SELECT word, ndoc FROM ts_stat('SELECT words FROM tickets WHERE account_id <= 2000') ORDER BY ndoc DESC, word LIMIT 10
-- name: fallback/report-function-as-xml
SELECT xmlelement(NAME day, day, ' ', n)::text FROM daily('2024-12-01') ORDER BY day
-- name: fallback/every-enum-label
SELECT enumlabel, count(a.id) FROM pg_enum e LEFT JOIN accounts a ON a.plan::text = e.enumlabel AND a.zone = 'UTC'
WHERE enumtypid = 'plan'::regtype GROUP BY enumlabel, enumsortorder ORDER BY enumsortorder
-- name: fallback/rows-by-table-name
SELECT c.relname, count(*), max(v.at) FROM visits v JOIN pg_class c ON c.oid = v.tableoid GROUP BY 1
-- name: fallback/keys-that-are-column-names
SELECT count(*) FROM visits WHERE props ->> 'browser' NOT IN (
  SELECT column_name FROM information_schema.columns WHERE table_name = 'visits')
-- name: fallback/xmltable-of-one-account
SELECT v.id, x.tag FROM visits v, XMLTABLE('/t' PASSING xmlelement(NAME t, v.tags[1]) COLUMNS tag text PATH '.') x
WHERE v.account_id = 4242 ORDER BY 1
