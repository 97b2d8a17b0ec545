-- name: json/settings-by-value
SELECT key, value, count(*) FROM visits, jsonb_each_text(props -> 'exp') GROUP BY 1, 2 ORDER BY 1, 2
-- name: json/contains-nested
SELECT count(*) FROM visits WHERE props @> '{"browser": "ff", "exp": {"e2": true}}'
-- name: json/first-line
SELECT lines -> 0 ->> 'sku', sum((lines #>> '{0,qty}')::int) FROM payments GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5
-- name: json/has-a-line
SELECT count(*) FROM payments WHERE EXISTS (SELECT FROM jsonb_array_elements(lines) l WHERE (l ->> 'qty')::int > 3)
-- name: json/path-query
SELECT sku, count(*) FROM payments, jsonb_path_query(lines, '$[*] ? (@.qty >= 3).sku') sku GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5
-- name: json/subscript
SELECT props['browser'], round(avg(props['ms']::int), 2) FROM visits GROUP BY 1 ORDER BY 1
-- name: text/host-and-page
SELECT m[1], count(DISTINCT m[2]) FROM visits, regexp_match(url, '^https?://(?:www\.)?([^/]+)/p/(\d+)') m GROUP BY 1 ORDER BY 1
-- name: text/word-counts
SELECT word, count(*) FROM tickets, regexp_split_to_table(lower(body), '\s+') word GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10
-- name: text/similar-to
SELECT count(*) FROM visits WHERE url SIMILAR TO 'https://(shop|docs).%source=(ads|feed)%'
-- name: text/pseudonyms
SELECT left(encode(sha256(url::bytea), 'hex'), 1), count(*) FROM visits GROUP BY 1 ORDER BY 1
-- name: text/citext-domains
SELECT lower(split_part(email, '@', 2)), count(*) FROM accounts WHERE email LIKE '%EXAMPLE%' GROUP BY 1 ORDER BY 1
-- name: text/hstore-seats
SELECT traits -> 'source', sum((traits -> 'seats')::int) FROM accounts WHERE traits ? 'seats' GROUP BY 1 ORDER BY 1
-- name: text/search-with-prefix
SELECT count(*) FROM tickets WHERE words @@ to_tsquery('english', '(invoice | bill:*) & !works')
-- name: text/first-by-address
SELECT id, url FROM visits ORDER BY url DESC LIMIT 20
-- name: json/json-value
SELECT JSON_VALUE(props, '$.browser'), max(JSON_VALUE(props, '$.ms' RETURNING int)) FROM visits GROUP BY 1 ORDER BY 1
