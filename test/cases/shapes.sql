-- name: as-of/latest-and-next
SELECT id, (SELECT at FROM readings WHERE at <= e.at ORDER BY at DESC LIMIT 1),
  (SELECT at FROM readings WHERE e.at > at ORDER BY at DESC NULLS LAST FETCH FIRST ROW ONLY),
  (SELECT at FROM readings WHERE at >= e.at ORDER BY at LIMIT 1),
  (SELECT at FROM readings WHERE e.at < at AND level > 20 ORDER BY at LIMIT 1)
FROM events e;

-- name: as-of/many-rows-for-a-key
SELECT id, (SELECT r.id + e.id FROM readings r WHERE r.sensor = e.sensor AND r.at <= e.at ORDER BY r.at DESC, r.level, r.id DESC LIMIT 1)
FROM events e;

-- name: as-of/few-rows-for-a-key
SELECT id, (SELECT r.id FROM readings r WHERE r.batch = e.batch AND r.at <= e.at ORDER BY r.batch, r.at DESC, r.id LIMIT 1)
FROM events e;

-- name: as-of/lateral
SELECT e.id, l.*, n.id FROM events e
LEFT JOIN LATERAL (SELECT * FROM readings r WHERE r.sensor = e.sensor AND r.at < e.at ORDER BY r.at DESC, r.id LIMIT 1) l ON true
CROSS JOIN LATERAL (SELECT r.id FROM readings r WHERE r.id > l.id ORDER BY r.id LIMIT 1) n
ORDER BY 1;

-- name: as-of/filters-on-the-result
WITH latest AS NOT MATERIALIZED (SELECT e.id AS event, l.* FROM events e,
  LATERAL (SELECT * FROM readings r WHERE r.sensor = e.sensor AND r.at <= e.at ORDER BY r.at DESC, r.id LIMIT 1) l)
SELECT event, id FROM latest WHERE level > 10 AND at < '2024-03-20'
UNION ALL SELECT event, l.id FROM latest l JOIN ticks t ON t.id = l.batch AND t.id BETWEEN 100 AND 200
UNION ALL (SELECT event, id FROM latest ORDER BY id, event LIMIT 7)
UNION ALL SELECT event, id FROM latest WHERE batch > event AND sensor = 3
UNION ALL SELECT e.id, l.id FROM events e
  LEFT JOIN LATERAL (SELECT * FROM readings r WHERE r.at <= e.at ORDER BY r.at DESC, r.id LIMIT 1) l ON l.level > e.sensor
ORDER BY 1, 2;

-- name: as-of/all-rows-or-none-are-earlier
SELECT id, (SELECT p.id FROM parted p WHERE p.id <= e.id + 50000 ORDER BY p.id DESC LIMIT 1),
  (SELECT p.id FROM parted_high p WHERE p.id >= e.id ORDER BY p.id LIMIT 1),
  (SELECT p.id FROM parted_high p WHERE p.id <= e.id ORDER BY p.id DESC LIMIT 1),
  (SELECT max(p.id) FROM parted p WHERE p.id < 0 AND p.id <= e.id)
FROM events e;

-- name: as-of/within-a-distance
SELECT id, (SELECT r.id FROM readings r WHERE r.sensor = e.sensor AND e.id % 2 = 0
  AND r.at BETWEEN e.at - interval '5 hours' AND e.at ORDER BY r.at DESC, r.id LIMIT 1)
FROM events e;

-- name: as-of/aggregate
SELECT id, (SELECT max(at) FROM readings r WHERE r.sensor = e.sensor AND r.at <= e.at),
  (SELECT coalesce(min(level), -1) + min(level) FROM readings WHERE level > e.id / 3.0),
  (SELECT count(*) FROM readings r WHERE r.at = (SELECT max(at) FROM readings WHERE at < e.at))
FROM events e;

-- name: as-of/other-types
SET TimeZone = 'Europe/Berlin';
WITH days AS (SELECT at::date AS day, max(level) AS level FROM readings GROUP BY 1)
SELECT id, (SELECT level FROM days WHERE day <= e.at ORDER BY day DESC LIMIT 1),
  (SELECT local FROM ticks WHERE local <= e.at ORDER BY local DESC LIMIT 1)
FROM events e;

-- name: as-of/in-a-correlated-cte
SELECT id, (WITH own AS (SELECT * FROM ticks WHERE id % 7 = e.sensor) SELECT at FROM own WHERE at <= e.at ORDER BY at DESC LIMIT 1)
FROM events e;

-- name: as-of/two-levels-out
SELECT id, (SELECT sum((SELECT r.id FROM readings r WHERE r.sensor = o.sensor AND r.at <= e.at ORDER BY r.at DESC, r.id LIMIT 1))
  FROM events o WHERE o.id < 5), EXISTS (SELECT FROM readings WHERE at < e.at AND id > 6 ORDER BY at DESC LIMIT 1)
FROM events e;

-- name: as-of/look-alikes
SELECT id, (SELECT at FROM readings WHERE at <= e.at AND id > 6 ORDER BY at LIMIT 1),
  (SELECT at FROM readings WHERE at <= e.at ORDER BY at DESC LIMIT 1 OFFSET 5),
  (SELECT at FROM readings WHERE at <= e.at AND sensor <> e.sensor ORDER BY at DESC LIMIT 1),
  (SELECT max(at) - min(at) FROM readings WHERE at <= e.at AND id > 6),
  (SELECT max(level) FROM readings WHERE at <= e.at),
  ARRAY(SELECT at FROM readings WHERE at <= e.at ORDER BY at DESC LIMIT 4)
FROM events e;

-- name: lateral/outer-joins
SELECT e.id, x.* FROM events e, LATERAL (
  SELECT o.id, r.id AS reading, t.id AS tick FROM events o
  LEFT JOIN readings r ON r.sensor = o.sensor AND r.batch = e.batch
  RIGHT JOIN ticks t ON t.id = o.id AND t.id < e.id WHERE t.id < 4) x;

-- name: membership/outer-column-by-mistake
SELECT id, sensor IN (SELECT sensor FROM ticks), sensor NOT IN (SELECT DISTINCT sensor FROM ticks WHERE id > e.id * 10),
  id > ALL (SELECT batch FROM ticks WHERE id < sensor), (id, sensor) IN (SELECT batch, sensor FROM ticks)
FROM events e;

-- name: membership/rows-with-nulls
SELECT id, (sensor, batch) IN (SELECT sensor, batch FROM readings), (sensor, at) NOT IN (SELECT sensor, at FROM readings WHERE id < 90),
  (sensor, batch) <> ALL (SELECT sensor, batch FROM readings WHERE sensor > 0),
  (sensor, batch) IN (SELECT sensor, batch FROM readings WHERE id < e.id * 5),
  (sensor, batch) NOT IN (SELECT sensor, batch FROM readings WHERE false)
FROM events e;

-- name: membership/computed-rows-of-large-tables
SELECT count(*) FROM parted a, generate_series(1, 10) g
WHERE (a.id + g, a.id % 12 + g * 20000) NOT IN (SELECT b.id % 9000, b.id % 11 + h * 20000 FROM parted b, generate_series(1, 2) h);

-- name: membership/constant-arrays
SELECT ARRAY['', 'NULL', 'a b', 'q"\', '{', 'x,y', 'é😀', E'\t', 'four'], '{-1,32767}'::int2[], '{-9223372036854775808,7}'::int8[],
  '{a,NULL}'::varchar[], '[0:1]={1,2}'::int4[], '{{1},{2}}'::int4[], '{}'::text[], '1 2'::int2vector
FROM events WHERE id = 1;

-- name: joins/smallint-keys
SELECT count(*) FROM (SELECT * FROM kinds, generate_series(1, 2) g ORDER BY 1, 2) a JOIN kinds b USING (kind) WHERE b.kind < 30;

-- name: frames/computed
SELECT id, sum(id) OVER (ORDER BY id ROWS BETWEEN 7 - 1 PRECEDING AND (SELECT max(sensor) FROM events) FOLLOWING),
  count(*) OVER (ORDER BY sensor GROUPS 2 * 1 PRECEDING),
  count(*) OVER (ORDER BY batch DESC RANGE BETWEEN 5 * 2 PRECEDING AND 1 + 2 FOLLOWING),
  count(*) OVER (ORDER BY id / 4.0::numeric(3, 1) * 0 + id * 0.5 RANGE 1.5 * 2 PRECEDING),
  (SELECT max(n) FROM (SELECT count(*) OVER (ORDER BY id ROWS e.id PRECEDING) AS n FROM ticks) t)
FROM events e;

-- name: frames/calendar
SET TimeZone = 'Europe/Berlin';
SELECT id, count(*) OVER (ORDER BY at RANGE interval '1 day' PRECEDING),
  count(*) OVER (ORDER BY at DESC RANGE BETWEEN interval '1 day' * 2 PRECEDING AND interval '1 day' FOLLOWING),
  count(*) OVER (PARTITION BY id % 2 ORDER BY local RANGE BETWEEN interval '1 month' PRECEDING AND interval '1 month' FOLLOWING),
  min(id) OVER (ORDER BY local DESC RANGE BETWEEN interval '1 day' FOLLOWING AND interval '1 month' FOLLOWING),
  count(*) OVER (ORDER BY local::date RANGE interval '1 month' * 1 PRECEDING)
FROM ticks;

-- name: errors/negative-frame
SELECT count(*) OVER (ORDER BY id ROWS (SELECT min(id) - 2 FROM events) PRECEDING) FROM events;

-- name: errors/null-frame
SELECT count(*) OVER (ORDER BY id ROWS BETWEEN CURRENT ROW AND (SELECT min(id) FROM events WHERE false) FOLLOWING) FROM events;

-- name: sample/all-or-nothing
SELECT (SELECT sum(id) FROM parted TABLESAMPLE SYSTEM (100)), (SELECT count(*) FROM parted TABLESAMPLE BERNOULLI (0)),
  (SELECT count(r) FROM events e LEFT JOIN readings r TABLESAMPLE BERNOULLI (50 * 2) REPEATABLE (1) ON r.id = e.id * 30);

-- name: sample/percentage-from-another-table
SELECT p, (SELECT count(*) FROM readings TABLESAMPLE BERNOULLI (p)) FROM (VALUES (0), (100)) v(p);

-- name: sample/one-sample-for-a-cte
WITH s AS (SELECT id FROM parted TABLESAMPLE BERNOULLI (10)) SELECT (SELECT sum(id) FROM s) = (SELECT sum(id) FROM s WHERE id >= 0);

-- name: errors/sample-percentage
SELECT count(*) FROM readings TABLESAMPLE SYSTEM (100.5);

-- name: errors/sample-null-percentage
SELECT count(*) FROM readings TABLESAMPLE BERNOULLI (NULL);

-- name: errors/sample-null-seed
SELECT count(*) FROM readings TABLESAMPLE BERNOULLI (1) REPEATABLE (NULL);

-- name: repeats/bridged-key-and-argument
SELECT pg_size_pretty(size * 40000::bigint), sum(hashint4(size)), max(quote_nullable(entry)) FROM repeats GROUP BY 1 ORDER BY 1;

-- name: repeats/equal-values-that-print-differently
SELECT quote_literal(level), quote_literal(span), count(*) FROM repeats GROUP BY 1, 2 ORDER BY 1, 2;

-- name: repeats/after-an-outer-join
SELECT quote_nullable(e.sensor), count(*) FROM repeats r LEFT JOIN events e ON e.id = r.size GROUP BY ROLLUP (1) ORDER BY 1, 2;

-- name: repeats/rejected-values-are-not-evaluated
SELECT count(*), sum(hashint4(100 / size)), sum(100 / size::numeric) FROM repeats WHERE size <> 0;

-- name: repeats/dictionary-with-a-rejected-value
SELECT sum(btrim(btrim(btrim(btrim(btrim(btrim(btrim(btrim(upper(entry COLLATE "C"), 'a'), 'b'), 'c'), 'd'), 'e'), 'f'), 'g'), 'h')::int)
FROM repeats WHERE entry <> 'n/a';

-- name: errors/repeated-value-that-is-invalid
SELECT sum(hashint4(entry::int)) FROM repeats;

-- name: networks/new-prefix-length
SELECT network(set_masklen(address, 12)), broadcast(set_masklen(address, 24)), netmask(set_masklen(address, 32)),
  set_masklen(address, 0) >> address, set_masklen(address, 31) - 0, set_masklen(address, 8) < address
FROM hosts;
