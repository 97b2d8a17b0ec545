-- name: correlation/equal-values-that-differ
SELECT id, (SELECT p.f::text FROM children LIMIT 1), (SELECT date '2024-02-01' + p.span FROM children LIMIT 1)
FROM parents p;

-- name: correlation/equal-values-that-differ-in-lateral
SELECT id, x, y FROM parents p, unnest(ARRAY[p.f]) x, LATERAL (SELECT p.span AS y FROM children LIMIT 1) l;

-- name: correlation/outer-column-in-a-window
SELECT id, (SELECT max(c.n + p.id) OVER (PARTITION BY p.flag ORDER BY c.id) FROM children c ORDER BY 1 LIMIT 1),
  (SELECT min(p.id) OVER ())
FROM parents p;

-- name: correlation/outer-column-in-lag
SELECT id FROM parents p WHERE id IN (SELECT lag(c.id + 1, 1, p.ints[1]) OVER (ORDER BY c.id) FROM children c)
ORDER BY id;

-- name: correlation/any-of-an-array
SELECT id, (SELECT count(*) FROM children c WHERE p.s <> ALL (c.texts)),
  (SELECT count(*) FROM children c WHERE c.s = ANY (p.texts)), (SELECT min(s) FROM children) = ANY (texts)
FROM parents p;

-- name: correlation/one-empty-grouping-set
SELECT id, (SELECT count(*) FROM children c WHERE c.parent = p.id GROUP BY ()) FROM parents p;

-- name: subqueries/window-in-a-window-key
SELECT id, min(id) OVER (PARTITION BY (SELECT max(n) OVER () FROM children LIMIT 1)) FROM parents;

-- name: subqueries/in-a-filter
SELECT id, (SELECT max(c.n) FILTER (WHERE EXISTS (SELECT FROM parents GROUP BY c.s)) FROM children c) FROM parents;

-- name: joins/left-lateral-with-a-condition
SELECT id, x FROM parents LEFT JOIN unnest(ints) x ON flag AND x > 1;

-- name: joins/outer-on-a-subquery
SELECT p.id, c.id, d.id FROM parents p LEFT JOIN children c ON p.id IN (SELECT parent FROM children WHERE n > c.n)
RIGHT JOIN children d ON d.id = (SELECT min(id) FROM children WHERE id > p.id);

-- name: joins/lateral-on-a-subquery
SELECT id, x FROM parents JOIN generate_series(1, id) x ON x < id AND id IN (SELECT id FROM children);

-- name: joins/outer-on-an-outer-column
SELECT id, (SELECT count(d.id) FROM children c LEFT JOIN children d ON d.id > c.id AND d.id > p.id) FROM parents p;

-- name: fallback/full-join-on-a-subquery
SELECT p.id, c.id FROM parents p FULL JOIN children c ON p.id = c.id AND p.id + c.n IN (SELECT n + 1 FROM children);

-- name: fallback/correlated-full-join
SELECT id, (SELECT count(*) FROM (SELECT * FROM children WHERE parent = p.id) c FULL JOIN children d ON c.id = d.parent)
FROM parents p;

-- name: fallback/correlated-grand-total
SELECT id, ARRAY(SELECT count(*) FROM children c WHERE c.parent = p.id GROUP BY ROLLUP (c.s) ORDER BY 1)
FROM parents p;

-- name: fallback/constant-grouping-key
SELECT upper('a'::text), count(*) FROM parents GROUP BY ROLLUP ('a'::text);

-- name: fallback/outer-grouping-key
SELECT id, ARRAY(SELECT p.s FROM children c GROUP BY c.id, ROLLUP (p.s) ORDER BY 1)
FROM parents p;

-- name: fallback/distinct-on-and-a-set-in-a-set-operation
(SELECT DISTINCT ON (id) generate_series(1, id) FROM parents ORDER BY id)
EXCEPT ALL SELECT 1;

-- name: correlation/outer-column-in-a-lambda
SET TimeZone = 'America/New_York';
SELECT id, (SELECT count(*) FROM parents q WHERE timestamptz '2024-03-09' + p.span + q.span > '2024-03-20' AND q.s <> 'c1'),
  (SELECT count(*) FROM parents q WHERE array_remove(p.ints, q.id) = '{2}')
FROM parents p;

-- name: correlation/intersect
SELECT (SELECT count(*) FROM (SELECT id FROM children WHERE id IS NOT DISTINCT FROM v.a
  INTERSECT SELECT id FROM children WHERE v.b < n) c WHERE c.id = v.a)
FROM (VALUES (1, 1), (2, 1)) v(a, b);

-- name: distinct-on/negative-zero
SELECT id, f FROM (SELECT DISTINCT ON (f) id, f FROM parents ORDER BY f, id DESC) p
ORDER BY id;

-- name: correlation/equal-aggregates-that-differ
SELECT id, (SELECT max(p.f)::text || max(p.span) FROM children LIMIT 1) FROM parents p GROUP BY id;

-- name: correlation/equal-merged-columns-that-differ
SELECT id, (SELECT f::text FROM children LIMIT 1) FROM parents FULL JOIN (SELECT 7::float8 AS f) q USING (f);

-- name: fallback/correlated-limit
SELECT id, (SELECT count(*) FROM (SELECT FROM children LIMIT p.id) c) FROM parents p;

-- name: joins/both-sides-lateral
SELECT p.id, l.next, m.n FROM parents p
JOIN (LATERAL (SELECT 100 AS fixed, p.ints[1] AS next) l CROSS JOIN LATERAL (SELECT n FROM children WHERE id = p.id) m) ON true;

-- name: joins/both-sides-lateral-after-a-comma
SELECT p.id, l.next, m.n FROM parents p,
  LATERAL (SELECT 100 AS fixed, p.ints[1] AS next) l CROSS JOIN LATERAL (SELECT n FROM children WHERE id = p.id) m;

-- name: correlation/exists-with-an-inequality
SELECT id, EXISTS (SELECT FROM children c WHERE c.id = p.id AND c.s <> p.s),
  NOT EXISTS (SELECT FROM children c WHERE c.id = p.id AND NOT c.s = p.s)
FROM parents p;

-- name: correlation/exists-with-an-inequality-under-or
SELECT id FROM parents p WHERE flag OR EXISTS (SELECT FROM children c WHERE c.id = p.id AND c.s <> p.s);

-- name: correlation/exists-with-an-inequality-alone
SELECT id FROM parents p WHERE NOT EXISTS (SELECT FROM children c WHERE c.id = p.id AND c.s <> p.s);

-- name: fallback/correlated-cte-in-a-further-subquery
SELECT id, (WITH w AS MATERIALIZED (SELECT n FROM children WHERE id <= p.id) SELECT (SELECT sum(n) FROM w WHERE n > p.id))
FROM parents p;

-- name: fallback/recursive-cte-in-a-further-subquery
SELECT id, (WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 3) SELECT (SELECT sum(n) FROM r WHERE n <= p.id))
FROM parents p;

-- name: correlation/recursive-cte
SELECT id, (WITH RECURSIVE r(n) AS (SELECT p.id UNION ALL SELECT n + 1 FROM r WHERE n < 3) SELECT sum(n) FROM r) FROM parents p;

-- name: fallback/constant-grouping-key-twice
SELECT ARRAY['a'], ARRAY['a'] FROM parents GROUP BY ROLLUP (ARRAY['a']);

-- name: grouping/constant-key-once
SELECT 'a'::text, count(*) FROM parents GROUP BY ROLLUP (1);

-- name: correlation/offset-without-a-limit
SELECT id, (SELECT count(*) FROM (SELECT FROM children WHERE id > p.id LIMIT ALL OFFSET 1) c),
  (SELECT count(*) FROM (SELECT FROM children WHERE id > p.id LIMIT 9223372036854775807 OFFSET 1) c)
FROM parents p;

-- name: subqueries/short-one-in-a-lambda
SELECT (SELECT p.span)::text, array_remove(ints, (SELECT p.id)), (SELECT p.ints)[id::int2 % 3::int2] FROM parents p;

-- name: fallback/correlated-subquery-in-a-nested-cte
SELECT id, (WITH w AS (SELECT (SELECT count(*) FROM children d WHERE d.id < c.id) AS n FROM children c)
  SELECT count(*) FROM w WHERE n = p.id)
FROM parents p;

-- name: set-operations/scale-of-the-left-side
SELECT n::numeric(7,2) FROM children EXCEPT ALL SELECT (id * 10)::numeric(30,4) FROM parents;

-- name: fallback/between-arrays
SELECT id FROM parents WHERE '{3}'::int[] BETWEEN ints AND ints;

-- name: distinct-on/negative-zero-in-reals-and-arrays
SELECT DISTINCT ON (flag) flag, f::real, ARRAY[f] FROM parents ORDER BY flag, id LIMIT 2;

-- name: windows/default-of-a-value-that-is-always-null
SELECT lag(ints[-1], 1, id) OVER (ORDER BY id) FROM parents;

-- name: floats/least-and-greatest-keep-negative-zero
SELECT least(f::real, id::real), greatest(f::real, -1), least(f, 0), least(ARRAY[f], ARRAY[id::float8]) FROM parents;

-- name: fallback/grouping-key-that-folds-to-a-constant
SELECT flag, coalesce(max(f), coalesce(3, f)), lower(coalesce('a', s))
FROM parents GROUP BY flag, ROLLUP (coalesce(3, f), coalesce('a', s));

-- name: fallback/constant-grouping-key-in-a-subquery
SELECT 'a'::text, (SELECT max('a'::text) FROM children) FROM parents GROUP BY ROLLUP ('a'::text);

-- name: correlated/equal-and-not-distinct
SELECT p.id FROM parents p,
  LATERAL (SELECT p.s FROM children c WHERE c.parent IS NOT DISTINCT FROM p.id AND c.parent = p.id GROUP BY p.s) c;

-- name: correlated/not-distinct-above-a-union
SELECT p.id, (SELECT count(*) FROM (SELECT id FROM children WHERE n = p.f UNION SELECT id FROM children WHERE parent = p.id) u
  WHERE u.id IS NOT DISTINCT FROM p.id), (SELECT count(*) FROM children c WHERE c.texts IS DISTINCT FROM p.texts),
  EXISTS (SELECT FROM children c WHERE c.s IS NOT DISTINCT FROM p.s AND c.id = 5) FROM parents p;

-- name: volatile/subquery-runs-for-each-row
SELECT count(DISTINCT (SELECT random() + p.id)), count(DISTINCT (SELECT gen_random_uuid() WHERE p.flag)),
  count(DISTINCT (SELECT (SELECT max(random()) FROM children WHERE parent = p.id)))
FROM parents p, children;

-- name: volatile/lateral-runs-for-each-row
SET enable_memoize = off;
SELECT count(DISTINCT r) FROM children p, LATERAL (SELECT random() AS r FROM parents WHERE id = p.parent LIMIT 1) c;

-- name: volatile/operand-of-a-list-is-evaluated-once
SELECT count(*) FROM parents, generate_series(1, 50) WHERE floor(random() * 2)::int NOT IN (0, 1)
  OR floor(random() * 2)::int NOT IN (0, (SELECT min(id) FROM children));

-- name: volatile/condition-stays-above-a-window
SELECT DISTINCT n FROM (SELECT count(*) OVER () AS n FROM parents, generate_series(1, 50)) s WHERE random() < 0.5;

-- name: volatile/condition-stays-above-groups
SELECT DISTINCT n FROM (SELECT id, g % 20 AS k, count(*) AS n FROM parents, generate_series(1, 200) g GROUP BY 1, 2) s
WHERE random() * id < 0.5 * id;

-- name: volatile/having-stays-above-groups
SELECT DISTINCT count(*) FROM parents, generate_series(1, 200) g GROUP BY id, g % 20 HAVING random() * id < 0.5 * id;

-- name: volatile/condition-stays-above-a-set-operation
WITH many AS (SELECT id * 100 + g AS n FROM parents, generate_series(1, 50) g)
SELECT count(*) FROM (TABLE many EXCEPT TABLE many) s WHERE random() < 0.5;

-- name: volatile/condition-stays-above-a-function
SELECT count(DISTINCT a.id * 10 + b.id) FROM parents a, parents b, generate_series(a.id, 99 + b.id) WHERE random() < 0.5;

-- name: volatile/join-condition-stays-above-a-window
SELECT DISTINCT n FROM parents p JOIN (SELECT id, count(*) OVER (PARTITION BY id) AS n FROM parents, generate_series(1, 50)) s
ON s.id = p.id AND random() * s.id < 0.5 * s.id;

-- name: settings/array-nulls-off
SET array_nulls = off;
SELECT id, array_positions(texts, NULL), array_replace(ints || NULL::int, NULL, 0) FROM parents;

-- name: fallback/volatile-case-with-a-subquery
SELECT CASE floor(random()) + id WHEN 1 THEN (SELECT max(s) FROM children) WHEN (SELECT 2) THEN 'two' END FROM parents;

-- name: fallback/seed-in-an-unread-column
WITH seed AS MATERIALIZED (SELECT setseed(0.5)) SELECT (SELECT random() FROM parents WHERE id = 1) FROM seed;

-- name: fallback/setting-changed-for-each-row
SELECT id, set_config('app.id', id::text, true), current_setting('app.id', true) FROM parents;

-- name: zero/sign-through-a-correlated-limit
WITH readings AS MATERIALIZED (SELECT id, id % 2 AS kind, -(id - id)::real AS level FROM parents)
SELECT id, (SELECT level FROM readings b WHERE b.kind = a.kind ORDER BY b.id LIMIT 1) FROM readings a ORDER BY id;

-- name: zero/sign-through-the-first-row-of-a-partition
SELECT id, level FROM (
  SELECT id, -(id - id)::float8 AS level, row_number() OVER (PARTITION BY id % 2 ORDER BY id) AS place FROM parents) ranked
WHERE place = 1 ORDER BY id;
