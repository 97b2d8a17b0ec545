-- Queries in the shapes that BI tools and ORMs generate, over source.sql. The cases are model-written.

-- name: metabase/weekly-totals
SET TimeZone = 'America/Los_Angeles';
SELECT (DATE_TRUNC('week', ("public"."orders"."placed_at" + INTERVAL '1 day')) + INTERVAL '-1 day') AS "placed_at", COUNT(*) AS "count", SUM("public"."orders"."total") AS "sum"
FROM "public"."orders"
WHERE ("public"."orders"."placed_at" >= DATE_TRUNC('month', (NOW() + INTERVAL '-1200 month'))) AND ("public"."orders"."placed_at" < DATE_TRUNC('month', NOW()))
GROUP BY (DATE_TRUNC('week', ("public"."orders"."placed_at" + INTERVAL '1 day')) + INTERVAL '-1 day')
ORDER BY (DATE_TRUNC('week', ("public"."orders"."placed_at" + INTERVAL '1 day')) + INTERVAL '-1 day') ASC;

-- name: metabase/day-of-week
SELECT COALESCE(NULLIF((CAST(extract(isodow from "source"."placed_at") AS integer) + 1) % 7, 0), 7) AS "day", AVG("source"."total") AS "avg",
  CAST(SUM(CASE WHEN "source"."status" = CAST('paid' AS "order_status") THEN 1 ELSE 0.0 END) AS float) / NULLIF(CAST(COUNT(*) AS float), 0.0) AS "share"
FROM (SELECT "public"."orders"."placed_at", "public"."orders"."total", "public"."orders"."status" FROM "public"."orders") AS "source" GROUP BY 1
ORDER BY 1 ASC;

-- name: metabase/bins-and-joins
SELECT FLOOR(("public"."orders"."total" / 250.0)) * 250.0 AS "total", "customers__via__customer_id"."country" AS "country", count(distinct "public"."orders"."customer_id") AS "count"
FROM "public"."orders" LEFT JOIN "public"."customers" AS "customers__via__customer_id" ON "public"."orders"."customer_id" = "customers__via__customer_id"."id"
WHERE LOWER("customers__via__customer_id"."name") LIKE '%mos%' AND (("public"."orders"."coupon" <> 'SPRING10') OR ("public"."orders"."coupon" IS NULL))
GROUP BY 1, 2
ORDER BY 1 ASC, 2 ASC;

-- name: metabase/json-fields
SELECT ("public"."customers"."preferences"#>> array['alerts', 'sms']::text[])::boolean AS "sms", SUM(("public"."customers"."preferences"#>> array['page_size']::text[])::decimal) AS "sum",
  SUM(SUM(("public"."customers"."preferences"#>> (array['page_size']::text[]))::bigint)) OVER (ORDER BY ("public"."customers"."preferences"#>> array['alerts', 'sms']::text[])::boolean ASC ROWS UNBOUNDED PRECEDING) AS "running"
FROM "public"."customers" GROUP BY 1
ORDER BY 1 ASC;

-- name: metabase/fingerprint
SELECT "source"."substring1" AS "substring1", "source"."price" AS "price", "source"."released_on" FROM (SELECT SUBSTRING("public"."products"."description", 1, 1234) AS "substring1",
  "public"."products"."price", CAST("public"."products"."released_on" AS date) AS "released_on" FROM "public"."products") AS "source" LIMIT 10000;

-- name: metabase/statistics
SELECT CAST("placed_at" AS date) AS "day", PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY "total") AS "median", STDDEV_POP("total") AS "stddev",
  MAX(CAST(extract(day from (DATE_TRUNC('day', "shipped_at") - DATE_TRUNC('day', "placed_at"))) AS integer)) AS "days"
FROM "public"."orders" WHERE "placed_at" < timestamp with time zone '2023-02-01 00:00:00.000Z' GROUP BY CAST("placed_at" AS date)
ORDER BY CAST("placed_at" AS date) ASC;

-- name: grafana/time-group
SELECT floor(extract(epoch from occurred_at)/86400)*86400 AS "time", kind AS metric, avg(duration_ms) AS "duration"
FROM events WHERE occurred_at BETWEEN '2024-01-01T00:00:00.123Z' AND '2024-02-01T00:00:00Z' AND kind IN ('view','cart') GROUP BY 1, 2
ORDER BY 1,2;

-- name: grafana/increase
SELECT extract(epoch from occurred_at) AS "time", (CASE WHEN duration_ms >= lag(duration_ms) OVER (ORDER BY occurred_at) THEN duration_ms - lag(duration_ms) OVER (ORDER BY occurred_at)
  WHEN lag(duration_ms) OVER (ORDER BY occurred_at) IS NULL THEN NULL ELSE duration_ms END)/extract(epoch from occurred_at - lag(occurred_at) OVER (ORDER BY occurred_at)) AS "rate"
FROM events WHERE occurred_at >= to_timestamp(1704067200) AND occurred_at <= to_timestamp(1704667200)
ORDER BY 1;

-- name: grafana/bins-with-gaps
WITH slots AS (SELECT generate_series('2024-01-01T00:00:00Z'::timestamptz, '2024-01-03T00:00:00Z', '6h'::interval) AS "time")
SELECT s."time", count(e.id) FROM slots s LEFT JOIN events e ON date_bin('6h', e.occurred_at, TIMESTAMPTZ '1970-01-01') = s."time" GROUP BY 1
ORDER BY 1;

-- name: superset/time-grain
SELECT DATE_TRUNC('quarter', placed_at) AS placed_at, status AS status, sum(total) AS "SUM(total)", COUNT(DISTINCT customer_id) AS "COUNT_DISTINCT(customer_id)"
FROM public.orders JOIN (SELECT status AS status__, sum(total) AS mme_inner__ FROM public.orders GROUP BY status ORDER BY mme_inner__ DESC LIMIT 3) AS series_limit ON status = status__
WHERE placed_at >= TO_TIMESTAMP('2023-06-01 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND placed_at < TO_DATE('2024-06-01', 'YYYY-MM-DD')
GROUP BY DATE_TRUNC('quarter', placed_at), status
ORDER BY "SUM(total)" DESC LIMIT 10000;

-- name: superset/five-minutes
SELECT DATE_TRUNC('hour', occurred_at) + INTERVAL '5 minutes' * FLOOR(EXTRACT(MINUTE FROM occurred_at) / 5) AS occurred_at, COUNT(*) AS count
FROM (SELECT * FROM events WHERE kind ILIKE '%AR%') AS virtual_table WHERE occurred_at < (timestamp 'epoch' + 1675000000 * interval '1 second') GROUP BY 1
ORDER BY 1 LIMIT 10000;

-- name: prisma/find-many
SELECT "public"."products"."id", "public"."products"."costPrice", "public"."products"."createdAt", "public"."products"."sizes", COALESCE("aggr"."_aggr_count", 0) AS "_aggr_count"
FROM "public"."products" LEFT JOIN (SELECT "product_id", COUNT(*) AS "_aggr_count" FROM "public"."order_items" WHERE 1=1 GROUP BY "product_id") AS "aggr" ON ("public"."products"."id" = "aggr"."product_id")
WHERE ("public"."products"."title"::text ILIKE ('%' || 'KITE' || '%') AND "public"."products"."id" >= (SELECT "id" FROM "public"."products" WHERE ("id") = (20))
  AND (("public"."products"."attributes"#>ARRAY['box', 'w']::text[])::jsonb > '10' AND JSONB_TYPEOF(("public"."products"."attributes"#>ARRAY['box', 'w']::text[])::jsonb) = 'number'))
ORDER BY "public"."products"."id" ASC LIMIT 10 OFFSET 1;

-- name: prisma/relation-join
SELECT "t1"."id", "t1"."email", "orders"."__prisma_data__" AS "orders" FROM "public"."customers" AS "t1" LEFT JOIN LATERAL (
  SELECT COALESCE(JSONB_AGG("__prisma_data__"), '[]') AS "__prisma_data__" FROM (SELECT "t4"."__prisma_data__" FROM (
    SELECT JSONB_BUILD_OBJECT('id', "t3"."id", 'status', "t3"."status"::text, 'total', "t3"."total", 'placed_at', "t3"."placed_at") AS "__prisma_data__", "t3"."id"
    FROM (SELECT "t2".* FROM "public"."orders" AS "t2" WHERE "t1"."id" = "t2"."customer_id") AS "t3") AS "t4" ORDER BY "t4"."id" DESC LIMIT 3) AS "t5") AS "orders" ON true
WHERE "t1"."id" IN (1,2,950) AND EXISTS(SELECT "t0"."id" FROM "public"."events" AS "t0" WHERE "t1"."id" >= "t0"."customer_id")
ORDER BY "t1"."id" ASC;

-- name: prisma/aggregate
SELECT AVG("costPrice"), SUM("costPrice"), MAX("createdAt"), COUNT(*) FROM (SELECT "costPrice", "createdAt" FROM "public"."products"
  WHERE ("public"."products"."id") NOT IN (SELECT "t1"."product_id" FROM "public"."order_items" AS "t1" WHERE "t1"."product_id" IS NOT NULL) OFFSET 0) AS "sub";

-- name: django/annotate
SELECT DATE_TRUNC('month', "orders"."placed_at" AT TIME ZONE 'Europe/Berlin') AS "month", COUNT("orders"."id") FILTER (WHERE "orders"."status" = 'paid') AS "paid",
  COALESCE(SUM(("orders"."total" * "orders"."tax_rate")), 0) AS "tax", AVG(("orders"."shipped_at" - "orders"."placed_at")) AS "delay", ARRAY_AGG(DISTINCT "customers"."tier" ORDER BY "customers"."tier")
FROM "orders" INNER JOIN "customers" ON ("orders"."customer_id" = "customers"."id")
WHERE (UPPER("customers"."name"::text) LIKE UPPER('%hask%') AND EXTRACT(DOW FROM "orders"."placed_at" AT TIME ZONE 'Europe/Berlin') + 1 = 2) GROUP BY 1
ORDER BY 1 ASC;

-- name: django/json-and-subqueries
SELECT "customers"."id", ("customers"."preferences" -> 'page_size') AS "size",
  (SELECT U0."total" FROM "orders" U0 WHERE U0."customer_id" = ("customers"."id") ORDER BY U0."placed_at" DESC LIMIT 1) AS "last"
FROM "customers" WHERE (("customers"."preferences" -> 'theme') = '"dark"'::jsonb AND "customers"."preferences" ? 'alerts' AND "customers"."tags" && (ARRAY['vip'])::text[]
  AND NOT EXISTS(SELECT 1 AS "a" FROM "events" U0 WHERE (U0."customer_id" = ("customers"."id") AND U0."kind" = 'logout') LIMIT 1) AND "customers"."email"::text ~* '^[a-z]+')
ORDER BY ("customers"."preferences" -> 'page_size') DESC, "customers"."id" ASC LIMIT 21;

-- name: django/windows
SELECT * FROM (SELECT "orders"."id" AS "col1", ("orders"."placed_at" AT TIME ZONE 'UTC')::date AS "day", (COALESCE("orders"."coupon", '') || COALESCE(("orders"."id")::text, '')) AS "code",
  RANK() OVER (PARTITION BY "orders"."status" ORDER BY "orders"."total" DESC) AS "qual0" FROM "orders") "qualify" WHERE "qual0" <= 2
ORDER BY "col1";
