-- The cases of the group `copied` may copy columns. All others run with a fallback limit that `events` far exceeds.

-- name: stages/one-row
SELECT xmlelement(NAME a, note)::text FROM events WHERE id = 77
-- name: stages/top-rows
SELECT xmlelement(NAME a, note, cost)::text FROM events ORDER BY cost DESC, id LIMIT 3 OFFSET 2
-- name: stages/groups
SELECT xmlelement(NAME a, kind, sum(cost), grouping(kind))::text FROM events GROUP BY ROLLUP (kind) ORDER BY kind
-- name: stages/having-in-postgres
SELECT kind, count(*) FROM events GROUP BY kind HAVING same(kind) > 1 ORDER BY 1
-- name: stages/having-without-groups
SELECT 1 FROM events HAVING same(1) = 1
-- name: stages/window-over-groups
SELECT kind, xmlagg(xmlelement(NAME a, count(*))) OVER (ORDER BY kind)::text FROM events GROUP BY kind ORDER BY 1
-- name: stages/wide-values-stay-behind
SELECT sum(same(length(note))) FROM events WHERE id <= 500
-- name: stages/correlated-subquery
SELECT xmlelement(NAME a, (SELECT count(*) FROM events WHERE person = p.id))::text FROM people p ORDER BY id
-- name: stages/sorted-input-of-an-aggregate
SELECT kind, xmlagg(xmlelement(NAME a, id))::text FROM (SELECT * FROM events WHERE id < 40 ORDER BY kind, id DESC) e GROUP BY 1 ORDER BY 1
-- name: stages/union
SELECT kind FROM events UNION SELECT same(id) FROM people WHERE id < 7 ORDER BY 1
-- name: from/filter-left-in-postgres
SELECT e.id, name FROM events e JOIN people p ON p.id = person WHERE p.id = 5 AND same(e.id) % 7 = 0 ORDER BY 1
-- name: from/outer-join
SELECT p.id, e.id, code FROM events e LEFT JOIN people p ON p.id = same(person) AND p.id < 4 WHERE e.id < 6 ORDER BY 2
-- name: from/xmltable
SELECT id, x.word FROM events, XMLTABLE('/e' PASSING xmlelement(NAME e, note) COLUMNS word text PATH '.') x WHERE id < 3 ORDER BY 1
-- name: views/filter
SELECT tag::text, name FROM tagged t JOIN people p ON p.id = person WHERE t.id = 5
-- name: views/limit
SELECT count(tag) FROM (SELECT * FROM tagged LIMIT 5) t
-- name: views/grouped
SELECT ids::text FROM totals WHERE person = 3
-- name: ctes/read-once
WITH e AS (SELECT * FROM tagged), few AS (SELECT tag FROM e WHERE id < 3) SELECT tag::text FROM few ORDER BY 1
-- name: ctes/read-twice
WITH k AS (SELECT kind, count(*) AS n FROM events GROUP BY 1)
SELECT a.kind, b.n FROM k a JOIN k b ON same(a.kind) = b.kind ORDER BY 1
-- name: catalogs/joined-and-grouped
SELECT amtype, count(*) FROM events JOIN pg_am ON amname = method GROUP BY 1 ORDER BY 1
-- name: catalogs/outer-join
SELECT amname, count(id) FROM pg_am LEFT JOIN events ON amname = method WHERE amname IN ('heap', 'hash') GROUP BY 1 ORDER BY 1
-- name: catalogs/in-subquery
SELECT count(*) FROM events WHERE method NOT IN (SELECT amname FROM pg_am)
-- name: catalogs/no-rows
SELECT count(*) FROM events, pg_am WHERE amname = 'none'
-- name: catalogs/no-columns
SELECT count(*) FROM events, pg_am WHERE amname IN ('heap', 'hash') AND kind = 1
-- name: catalogs/information-schema
SELECT column_name, count(*) FROM events JOIN information_schema.columns ON ordinal_position = kind
WHERE table_name = 'people' GROUP BY 1 ORDER BY 1
-- name: catalogs/tableoid
SELECT relname, relkind, sum(cost) FROM events e JOIN pg_class c ON c.oid = e.tableoid GROUP BY 1, 2
-- name: catalogs/exists
SELECT same(1) WHERE EXISTS (SELECT * FROM events)
-- name: functions/for-a-few-rows
SELECT id, events_of(id) FROM people WHERE id < 4 ORDER BY 1
-- name: functions/too-many-calls-and-too-large-to-copy
SELECT sum(events_of(id % 3)) FROM people
-- name: functions/crosstab
SELECT * FROM crosstab('SELECT method, kind, count(*) FROM events GROUP BY 1, 2 ORDER BY 1, 2') t (m text, a int8, b int8)
-- name: functions/query-to-xml
SELECT query_to_xml('SELECT count(*) AS n FROM events', false, true, '')::text
-- name: functions/sql-in-from
SELECT same(kind), top FROM costs('2024-02-01 00:00Z') UNION ALL SELECT id, cost FROM first_events() ORDER BY 1, 2
-- name: functions/whole-row-of-sql-in-from
SELECT to_json(e)::text FROM events_before(n => 3) e ORDER BY id
-- name: functions/domains-and-modifiers
SELECT * FROM sized(), priced() ORDER BY 1, 4
-- name: functions/own-time-zone
SELECT in_tokyo(), seven_hours_west(), (SELECT max(at)::text || count(*) FROM events WHERE at::date = '2024-01-01')
-- name: functions/own-setting
SELECT of_tenant()
-- name: functions/dynamic-sql
SELECT counted('{events,people,events}')
-- name: functions/inlined-in-a-subquery
SELECT xmlelement(NAME a, sum(net(cost)), sum(visits(id)))::text FROM events
-- name: functions/loop
SELECT walk()
-- name: values/arguments
SELECT matching(s, both_, ints) FROM odd ORDER BY id
-- name: values/results
SELECT same(id), *, odd FROM odd ORDER BY id
-- name: values/under-other-settings
SET IntervalStyle = sql_standard; SET DateStyle = 'SQL, DMY'; SET array_nulls = off; SET TimeZone = 'Asia/Kolkata';
SELECT same(id), odd.*, at FROM odd JOIN events USING (id) WHERE at < '13/01/2024' ORDER BY odd.id
-- name: copied/function-for-many-rows
SELECT sum(events_of(id)) FROM events
-- name: copied/correlated-subquery-for-many-rows
SELECT count(*) FROM events e WHERE EXISTS (SELECT FROM people p WHERE p.id = e.id AND same(p.id) > 0)
-- name: copied/lookup-by-a-condition-that-stays-in-postgres
SET app.tenant = 0;
SELECT same(1), sum((SELECT count(*) FROM events e WHERE e.person = p.id + tenant())) FROM people p WHERE id < 9
-- name: copied/recursion
WITH RECURSIVE chain AS (SELECT 1 AS id UNION ALL SELECT e.id FROM chain c JOIN events e ON e.person = c.id + 2 AND same(e.id) < 50)
SELECT xmlelement(NAME a, count(*), sum(id))::text FROM chain
-- name: stages/endless-set-under-a-limit-in-postgres
SELECT n FROM (SELECT generate_series(1, id * 2000000000::int8) AS n FROM people WHERE id = 1) s WHERE same(n::int) > 2 LIMIT 3
-- name: copied/error-that-a-function-catches
SELECT careful()
-- name: copied/error-that-postgres-never-meets
SELECT count(*) FROM (SELECT same(id) FROM events WHERE 1 / (30000 - id) = 0 LIMIT 3) e
