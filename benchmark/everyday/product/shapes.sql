-- name: shapes/last-visit-before-payment
SELECT v.props ->> 'browser', count(*) FROM payments p
JOIN LATERAL (SELECT props FROM visits WHERE account_id = p.account_id AND at <= p.paid_at AT TIME ZONE 'UTC' ORDER BY at DESC LIMIT 1) v ON true
WHERE p.paid_at >= '2024-12-01' GROUP BY 1 ORDER BY 1

-- name: shapes/newest-account-at-each-visit
SELECT avg((SELECT id FROM accounts a WHERE a.created_at <= v.at ORDER BY a.created_at DESC LIMIT 1)) FROM visits v WHERE v.id % 5000 = 0

-- name: shapes/time-since-previous-payment
SELECT max(paid_at - (SELECT max(paid_at) FROM payments q WHERE q.account_id = p.account_id AND q.paid_at < p.paid_at)) FROM payments p WHERE fee > 400

-- name: shapes/pairs-not-in
SELECT count(*) FROM tickets WHERE (account_id, id % 12) NOT IN (SELECT account_id, quantity FROM payments WHERE fee > 490)

-- name: shapes/trailing-month
SELECT max(total) FROM (SELECT sum(fee) OVER (PARTITION BY account_id ORDER BY paid_at RANGE interval '1 month' PRECEDING) AS total FROM payments) t

-- name: shapes/repeatable-sample
SELECT round(avg(fee), -2) BETWEEN 200 AND 300 FROM payments TABLESAMPLE SYSTEM (10) REPEATABLE (42)

-- name: net/top-subnets
SELECT network(set_masklen(ip, 24)) AS subnet, count(*) FROM visits WHERE at >= '2024-10-01' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10

-- name: net/offices
SELECT o.name, count(*) FROM visits v
JOIN (VALUES ('berlin', cidr '10.1.0.0/16'), ('tokyo', '10.8.0.0/13'), ('vpn', '10.40.128.0/17'), ('lab', 'fd00::/8')) o(name, net) ON v.ip <<= o.net
GROUP BY 1 ORDER BY 1

-- name: net/address-span
SELECT min(ip), max(ip), count(DISTINCT host(ip)) FROM visits WHERE ip BETWEEN '10.3.0.0' AND '10.9.255.255'

-- name: ranges/overlapping-a-week
SELECT quantity, count(*) FROM payments WHERE period && tstzrange('2024-05-06', '2024-05-13') GROUP BY 1 ORDER BY 1

-- name: ranges/ending-per-month
SELECT date_trunc('month', upper(period)), count(*) FROM payments WHERE NOT upper_inf(period) GROUP BY 1 ORDER BY 1

-- name: ranges/built-from-columns
SELECT count(*) FROM visits WHERE tstzrange(at, at + took) && tstzrange('2024-03-01', '2024-04-01')

-- name: ranges/latest-periods
SELECT id, period FROM payments WHERE quantity = 12 ORDER BY period DESC LIMIT 10
