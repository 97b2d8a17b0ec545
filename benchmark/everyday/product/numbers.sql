-- name: numeric/wide-product
SELECT quantity, round(sum(amount * quantity - fee), 2) FROM payments GROUP BY 1 ORDER BY 1
-- name: numeric/wide-filter
SELECT count(*), avg(fee) FROM payments WHERE amount > 900.5
-- name: numeric/wide-top
SELECT id, amount FROM payments ORDER BY amount DESC, id LIMIT 20
-- name: numeric/unit-fee
SELECT date_trunc('quarter', paid_at), avg(fee / quantity) FROM payments GROUP BY 1 ORDER BY 1
-- name: numeric/fee-rate-histogram
SELECT round(100 * fee / nullif(amount, 0)) AS percent, count(*) FROM payments GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10
-- name: numeric/rounded-shares
SELECT quantity, sum(round(share, 2)), sum(share * fee) FROM payments GROUP BY 1 ORDER BY 1
-- name: numeric/geometric-mean
SELECT quantity, round(exp(avg(ln(fee + 1))), 4), round(sqrt(avg(power(fee, 2))), 4) FROM payments WHERE id <= 300000 GROUP BY 1 ORDER BY 1
-- name: numeric/orders-of-magnitude
SELECT floor(log(fee)), count(*) FROM payments WHERE fee > 0 AND id <= 300000 GROUP BY 1 ORDER BY 1
-- name: numeric/money-per-item
SELECT quantity, max(tip / quantity), round(avg(tip::numeric), 2) FROM payments WHERE tip > 100::money GROUP BY 1 ORDER BY 1
-- name: numeric/flag-bits
SELECT flags >> 6, count(*) FILTER (WHERE flags & (1 << account_id % 8) <> 0), sum(flags # 255) FROM visits GROUP BY 1 ORDER BY 1
-- name: time/parse-dates
SELECT date_trunc('month', to_date(booked_on, 'DD/MM/YYYY')), sum(fee) FROM payments GROUP BY 1 ORDER BY 1
-- name: time/durations
SELECT flags % 4, avg(took), sum(took * 1.5), max(took / 3), to_char(sum(took), 'HH24:MI:SS') FROM visits GROUP BY 1 ORDER BY 1
-- name: time/overlaps
SELECT count(*) FROM payments WHERE (paid_at, quantity * interval '1 day') OVERLAPS (timestamp '2024-06-01', timestamp '2024-06-08')
-- name: time/billing-months
SELECT date_trunc('month', m), count(*) FROM accounts, generate_series(created_at, timestamptz '2025-01-01', interval '1 month') m GROUP BY 1 ORDER BY 1
-- name: time/local-days
SELECT (v.at AT TIME ZONE a.zone)::date, count(*) FROM visits v JOIN accounts a ON a.id = v.account_id WHERE a.plan = 'team' GROUP BY 1 ORDER BY 1
-- name: time/time-of-day
SELECT make_time(extract(hour FROM at)::int, extract(minute FROM at)::int / 15 * 15, 0), count(*) FROM visits GROUP BY 1 ORDER BY 1
