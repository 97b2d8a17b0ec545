-- name: functions/defaults-and-names
SELECT quantity, round(avg(net(fee => fee / 10, amount => fee)), 2) FROM payments GROUP BY 1 ORDER BY 1
-- name: functions/table-for-every-row
SELECT plan, max(visits_of(id)), sum(visits_of(id)) FROM accounts GROUP BY 1 ORDER BY 1
-- name: functions/returns-table
SELECT date_trunc('month', day), sum(n) FROM daily('2024-06-01') GROUP BY 1 ORDER BY 1
-- name: functions/plpgsql-on-repeated-values
SELECT band((extract(epoch FROM took) * 1000)::int), count(*) FROM visits GROUP BY 1 ORDER BY 1
-- name: functions/hash-buckets
SELECT mix(account_id, 7) % 10 AS bucket, count(*), sum(fee) FROM payments GROUP BY 1 ORDER BY 1
-- name: bridged/sample-by-hash
SELECT count(*), sum(fee) FROM payments WHERE abs(hashint8(id)) % 100 = 0
-- name: bridged/text-after-a-join
SELECT left(normalize(a.name, NFD), 2) COLLATE "C", count(*) FROM visits v JOIN accounts a ON a.id = v.account_id GROUP BY 1 ORDER BY 1
-- name: bridged/cut-off-from-a-setting
SELECT count(*) FROM visits WHERE at >= coalesce(current_setting('report.since', true), '2024-10-01')::timestamptz
-- name: bridged/readable-sizes
SELECT pg_size_pretty(flags * 4096::bigint) AS size, count(*) FROM visits GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5
-- name: bridged/covered-days
SELECT quantity, range_agg(daterange(paid_at::date, paid_at::date + 1)) FROM payments WHERE id <= 200000 GROUP BY 1 ORDER BY 1
