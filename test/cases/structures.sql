-- Query structures that must run on DuckDB, over source.sql. The cases are model-written.

-- name: structure/guarded-cast
select count(*) from events where kind='search' and (payload->>'hits')::int > 5;

-- name: structure/guarded-by-pattern
select id from awkward.strings where s ~ '^\d+$' and s::int > 5;

-- name: structure/guarded-in-subquery
select id from (select id, s from awkward.strings where length(s)=2 and id>20) x where s::int>5;

-- name: structure/guarded-division
select id from products where stock <> 0 and 100/stock > 1;

-- name: structure/ordered-rows-to-json
select json_agg(t) from (select id, name from customers order by name desc, id limit 5) t;

-- name: structure/ordered-array
select array(select id from orders order by total desc, id limit 5);

-- name: structure/ordered-elements
select string_agg(x, ',') from products p, unnest(string_to_array(p.title,' ')) x where p.id=3;

-- name: structure/exists-with-having
select count(*) from orders o where exists (select 1 from order_items i
  where i.order_id=o.id group by i.order_id having sum(quantity)>10);

-- name: structure/nested-correlation
select c.id, (select count(*) from orders o where o.customer_id=c.id and o.total > (select avg(total) from orders x
  where x.customer_id=c.id)) from customers c where id<10;

-- name: structure/outer-aggregate
select category, (select sum(p.price) ) from products p group by category;

-- name: structure/outer-aggregate-in-condition
select category, (select count(*) from products q where q.category=p.category and q.price>avg(p.price))
  from products p group by category;

-- name: structure/subquery-in-outer-join
select * from customers c left join orders o on o.id=(select max(id) from orders x where x.customer_id=c.id)
  where c.id<5;

-- name: structure/exists-in-outer-join
select c.id, o.id from customers c left join orders o on o.customer_id=c.id and exists(select from order_items i
  where i.order_id=o.id and quantity>4) where c.id<9;

-- name: structure/in-within-outer-join
select c.id, o.id from customers c left join orders o on o.customer_id=c.id and o.id in (select order_id
  from order_items where quantity>4) where c.id<9;

-- name: structure/whole-row-in-outer-join
select o from customers c left join (select id,total from orders where id<3) o on o.id=c.id where c.id<5;

-- name: structure/distinct-numerics
select distinct status, tax_rate from orders
ORDER BY 1,2;

-- name: structure/distinct-jsonb
select distinct address from orders where id<50;

-- name: structure/distinct-intervals
select distinct shipped_at-placed_at from orders where id<50
ORDER BY 1;

-- name: structure/count-distinct-jsonb
select count(distinct address), count(distinct address->'city') from orders;

-- name: structure/group-by-jsonb
select address->'city' c, count(*) from orders group by 1
ORDER BY 1;

-- name: structure/order-by-jsonb
select id from customers
ORDER BY preferences->'page_size' desc, id limit 7;

-- name: structure/having-alone
select 1 from products having count(*)>1;

-- name: structure/no-columns
select from products limit 2;

-- name: structure/unused-aggregate
select count(*) from (select sum(id) from products) x;

-- name: structure/volatile-column
select x from (select random() r, 1 x from products) q where r=r limit 1;

-- name: structure/constant-group
select 'a', count(*) from products group by 1;

-- name: structure/constant-in-rollup
select category, 'a', count(*) from products group by rollup(1,2);

-- name: structure/empty-set-among-groups
select category, count(*) from products group by (), category;

-- name: structure/empty-grouping-set
select count(*) from products group by ();

-- name: structure/window-over-rollup
select category, rank() over (order by sum(price)), sum(sum(price)) over () from products group by rollup(category);

-- name: structure/null-offset
select id from products
ORDER BY id limit 3 offset null;

-- name: structure/limit-all
select id from products
ORDER BY id limit all offset 197;

-- name: structure/limit-from-subquery
select id from products order by id limit (select count(*) from awkward.twin);

-- name: structure/union-sorted
select id from products union select id from orders where id<300
ORDER BY 1 desc limit 4;

-- name: structure/union-of-wide-numerics
select price from products where id<3 union all select null union all select 1e40
ORDER BY 1;

-- name: structure/union-of-jsonb
select attributes from products union select address from orders where id<4;

-- name: structure/union-with-unknown
select 'a' union select sku from products where id<3;

-- name: structure/cte-used-twice
with a as (select id, price from products), b as (select * from a where price>200) select count(*)
  from a x join b on x.id=b.id, a y where y.id=1;

-- name: structure/recursive-growing-number
with recursive r(n,v) as (select 1, price::numeric from products where id=1 union all select n+1, v*1.05+1000.5 from r
  where n<30) select * from r;

-- name: structure/recursive-growing-text
with recursive r(n,v) as (select id, name::text from customers where id=1 union select c.id, v||'>'||c.name
  from r join customers c on c.referrer_id=n) select * from r;

-- name: structure/search-depth-first
with recursive r as (select id from customers where id=2 union all select c.id from customers c, r
  where c.referrer_id=r.id) search depth first by id set ord select id from r
ORDER BY ord;

-- name: structure/search-breadth-first
with recursive r as (select id from customers where id=2 union all select c.id from customers c, r
  where c.referrer_id=r.id) search breadth first by id set ord select id from r
ORDER BY ord;

-- name: structure/endless-recursion-limited
with recursive r(n) as (select min(id) from products union all select n+1 from r) select n from r limit 5;

-- name: structure/row-in
select id from products where (id, stock) in (select id, stock from products where id<5);

-- name: structure/row-not-in
select id, (id, rating) not in (select id, rating from products where id<8) from products where id<14;

-- name: structure/row-equals-subquery
select id from products where (id, stock) = (select id, stock from products where id=5);

-- name: structure/any-and-all-subqueries
select id, price > any (select total from orders where id<5), sku <> all (select coupon from orders) from products
  where id<5;

-- name: structure/in-lists-with-null
select id from products where sku in ('KIT-0004','x', null) or id not in (1,2,null);

-- name: structure/in-list-of-chars
select id from customers where country in ('US','DE ') and id<20;

-- name: structure/in-lists-of-enums-and-dates
select id from orders where status in ('paid','packed') and id<30 and placed_at::date in ('2023-01-01','2023-01-02');

-- name: structure/in-list-of-wide-numerics
select id from orders where total in (1, 621.11, 1e50);

-- name: structure/join-on-any
select p.id from products p join customers c on p.id = any(array[c.id, c.referrer_id]) where c.id<10;

-- name: structure/monthly-statistics
select to_char(placed_at,'YYYY-MM') m, round(avg(total),2), round(stddev(total),3),
  percentile_cont(0.5) within group (order by total), mode() within group (order by status) from orders group by 1
ORDER BY 1;

-- name: structure/quotients-as-text
select avg(total)::text, (sum(total)/count(*))::text, (1/3.0*min(id))::text, (max(total)/100)::text from orders;

-- name: structure/quotient-digits
select id, total/7, (total/0.003)::text, (id/total)::text from orders where id<20;

-- name: structure/sum-of-shares
select sum(total/(select sum(total) from orders)) from orders;

-- name: structure/scale-of-branches
select id, case when id%2=0 then total else 0 end::text, coalesce(discount,0)::text from orders where id<5;

-- name: structure/bridged-set-of-subquery
select * from jsonb_each_text((select attributes from products where id=4));

-- name: structure/json-elements
select p.id, e.value->>'name' from products p, jsonb_array_elements(attributes->'parts') e where p.id<20;

-- name: structure/calendar
select d::date, count(o.id) from generate_series('2023-01-01'::date,'2023-01-05','1 day') d left join orders o on o.placed_at::date=d::date group by 1
ORDER BY 1;

-- name: structure/lateral-values
select * from products p, lateral (values (p.id),(p.stock)) v(x) where id<3;

-- name: structure/rows-from
select * from products p, rows from (generate_series(1,2), unnest(sizes)) with ordinality where id<5;

-- name: structure/scalar-function-in-from
select p.id, u from products p, upper(sku) u where id<3;

-- name: structure/whole-row-of-join
select t.* from (awkward.twin a join awkward."Twin" b using (id)) t;

-- name: structure/arrays-to-json
select to_jsonb(t) from (select * from awkward.typed_arrays) t;

-- name: structure/frames
select id, sum(total) over (order by id rows unbounded preceding), array_agg(id) over (order by id rows 2 preceding),
  avg(id) over (order by total range between 10.5 preceding and 20 following) from orders where id<20;

-- name: structure/collecting-windows
select id, string_agg(sku,',') over (partition by category order by id), json_agg(id) over (order by id),
  max(title) over (order by id) from products where id<12;

-- name: structure/numbering-an-ordered-subquery
select row_number() over (), id from (select id from products order by price desc, id) x limit 5;

-- name: structure/distinct-aggregates
select array_agg(distinct category), array_agg(distinct stock%3 order by stock%3 desc),
  jsonb_agg(distinct rating is null), sum(distinct stock), avg(distinct price) from products;

-- name: structure/extremes-and-nullif
select greatest(sku,title), least(price,stock,null), nullif(category,'toys'), nullif(price,81.06) from products
  where id<5;

-- name: structure/simple-case
select case category when 'toys' then 1 when 'garden' then 2.5 end,
  case (random()*0)::int when 0 then 'a' else 'b' end from products where id<5;

-- name: structure/domains
select email::email_address, (id*10)::percentage from customers where id<5;

-- name: structure/bad-domain-value
select (id*50)::percentage from customers where id<5;

-- name: structure/relative-time
select id from orders where placed_at > now() - interval '100 years' and placed_at < current_date and id<3;

-- name: structure/bridged-constant
select id from orders where placed_at >= to_timestamp('2024-12-29 00:00:00.000000','YYYY-MM-DD HH24:MI:SS.US') ;

-- name: structure/named-arguments
select make_interval(days=>id), current_schema, pg_typeof(sum(id) over ()) from products where id<3;

-- name: structure/pattern-syntax
select sku from products where sku like 'K' || '%' and title similar to '%(kite|stool)' and description like '%!%%' escape '!';

-- name: structure/array-filters
select tags[1:1], tags[2], cardinality(tags), tags && '{vip}', 'vip'=any(tags) from customers where id<10;

-- name: structure/whole-row-fields
select (c).name, (c.*)::text, c is null from customers c where id<3;

-- name: structure/count-of-rows
select count(c), count(distinct c) from awkward.duplicates c;

-- name: structure/explicit-collation
select id, name from customers
ORDER BY name collate "und-x-icu", id limit 20;

-- name: structure/epoch-arithmetic
select sum(extract(epoch from placed_at)), floor(extract(epoch from max(placed_at))/300)*300 from orders;

-- name: structure/bridged-aggregate
select min(client_ip), max(public_id::text) from orders o join customers c on c.id=o.customer_id;

-- name: structure/set-then-sort
select unnest(sizes), id from products where id<10
ORDER BY id desc;

-- name: structure/distinct-set
select distinct unnest(tags) from customers;

-- name: structure/set-with-window
select unnest(sizes), count(*) over () from products where id<5;

-- name: structure/set-of-aggregate
select generate_series(1,count(*)::int) from awkward.integers;

-- name: structure/correlated-null-safe
select a.id from products a where a.price = (select max(price) from products b where b.category is not distinct
  from a.category);

-- name: structure/distinct-on-in-subquery
select * from (select distinct on (category) category, id from products order by category, price desc) x where id>50;

-- name: structure/lateral-aggregate
select id, x from products, lateral (select sum(quantity) x from order_items where product_id=products.id) s
  where id>188;

-- name: structure/aggregate-of-unnest
select id, (select array_agg(q order by q) from unnest(sizes) q) from products where id<6;

-- name: structure/nested-json
select id, (select json_agg(json_build_object('a',i.id,'p',products.sku)) from (select * from order_items
  where product_id=products.id order by id desc limit 2) i) from products where id<4;

-- name: structure/full-join
select * from products a full join awkward.integers b on a.id=b.i4 where a.id is null or a.id<9;

-- name: structure/chained-quotients
select 100.0*count(*) filter (where status='paid')/nullif(count(*),0), sum(total)/sum(total)*1.5/3,
  power(avg(total),2) from orders;

-- name: structure/filter-guards-division
select sum(id/stock) filter (where stock<>0), sum(price/stock) filter (where stock>0), count(*) filter (where stock>3),
  json_object_agg(category, 1) filter (where category is not null and id<4), array_agg(null::int) filter (where id<3) from products;

-- name: structure/filter-guards-cast
select sum(s::int) filter (where s ~ '^\d+$') from awkward.strings;

-- name: structure/filter-guards-window
select id, sum(id/stock) filter (where stock<>0) over (order by id) from products;

-- name: structure/partitions-by-bounds
select count(*), sum(id) from events where occurred_at >= '2024-03-01' and occurred_at < now() - interval '1 day' and kind in ('view','zzz') and 7000 > id;

-- name: structure/contradictory-bounds
select count(*), sum(id) from events where id = 1 and id=7000;

-- name: structure/bounds-of-dates-and-text
select count(*), min(kind) from events where occurred_at < date '2023-02-01' and kind > 'm';

-- name: structure/ordered-sets
select mode() within group (order by category), percentile_cont(array[0.1,0.5]) within group (order by price),
  percentile_disc(array[0.1,0.5]) within group (order by title desc) from products;

-- name: structure/bad-overflow-in-a-condition
select count(*) from awkward.integers where i4 + 1 > 0;

-- name: structure/bad-overflow-in-a-sum
select sum(i4 + 1) from awkward.integers;

-- name: structure/constant-group-of-nothing
select 'a', count(*) from awkward.empty group by 1;

-- name: structure/rollup-of-nothing
select label, count(*) from awkward.empty group by rollup(label);

-- name: structure/counts-of-no-correlated-rows
select id,
  (select count(*)+1 from orders o where o.customer_id=c.id having count(*)<3),
  (select count(*) from (select distinct status from orders o where o.customer_id=c.id) x),
  (select count(*) from orders o where o.customer_id=c.id group by o.customer_id), array(select id from orders o where o.customer_id=c.id order by id desc offset 1 limit 2) from customers c where id between 897 and 903;

-- name: structure/aggregates-of-no-correlated-rows
select id,
  (select coalesce(json_agg(o.id order by o.id),'[]') from orders o where o.customer_id=c.id),
  (select avg(total) from orders o where o.customer_id=c.id),
  (select regr_count(1,1) from orders o where o.customer_id=c.id),
  (select count(distinct status) filter (where total>100) from orders o where o.customer_id=c.id),
  (select bit_or(o.id) from orders o where o.customer_id=c.id) from customers c where id between 897 and 903;

-- name: structure/correlated-tests-with-nulls
select id, exists(select count(*) from orders o where o.customer_id=c.id), 0 = any(select count(*) from orders o where o.customer_id=c.id), referrer_id in (select customer_id from orders o where o.id<c.id), referrer_id not in (select nullif(customer_id,3) from orders o where o.id=c.id) from customers c where id between 897 and 905;

-- name: structure/lateral-having
select c.id, x.* from customers c left join lateral (select count(*) n, 1 one, c.id+1 nxt from orders o where o.customer_id=c.id having count(*)>5) x on true where c.id between 895 and 903;

-- name: structure/correlated-recursion
select id, (with recursive r(n) as (select 1 union all select n+1 from r where n<c.id) select sum(n) from r) from customers c where id<6;

-- name: structure/arrays-in-subqueries
select id, tags = any(select tags from customers where id<7), tags in ('{trade,NULL}','{vip}'), tags not in (select tags from customers where id in (5,2)) from customers where id<17;

-- name: structure/join-on-special-floats
select a.id, b.id from awkward.floats a join awkward.floats b on a.f8=b.f8;

-- name: structure/join-on-padded-chars
select a.id, b.id from awkward.chars a join awkward.chars b on a.fixed=b.unbounded;

-- name: structure/branches-of-chars
select coalesce(fixed,'x'), case when id=1 then fixed else varying end, greatest(fixed,'b') from awkward.chars;

-- name: structure/jsonb-in-rollup
select address, grouping(address), count(*) from orders where id<30 group by rollup(address);

-- name: structure/subqueries-as-arguments
select id,
  (select max(total) from orders)/price, round((select max(total) from orders)/price,1),
  (select attributes from products where id=4)->>'colour', upper((select name from customers where id=p.id)) from products p where id<4;

-- name: structure/unnest-of-composites
select * from unnest((select parcels from awkward.composites where id=1));

-- name: structure/json-numbers
select (j->>'n')::numeric, (j->'n')::text, (j->>'n')::float8, (j->>'n')::float4, (j->'in'->>'n')::numeric, (j->'in'->'n')::int,
  (j->>'a.b(')::int2, (j->>'big')::int8
from (values (1, '{"n": 12.50, "in": {"n": 3}, "a.b(": -7}'::jsonb), (2, '{"n": 0.10000000000000000001, "big": 9007199254740993}'),
  (3, '{"n": 999999999.999999, "big": -999999999999999999}'), (4, '{"n": 0.000001, "in": {"n": 2.5}}'), (5, '{"n": null}'),
  (6, '{"n": " 1000 ", "a.b(": "8", "big": 9223372036854775807}'), (7, '{"in": {"n": 1234567890}}'), (8, '[1]'), (9, null),
  (10, '{"n": -1234567890123.456789}'), (11, '{"n": 0.0000001}')) v(id, j) join customers using (id) order by id;

-- name: structure/json-numbers-compared
select id, (j->>'n')::numeric = 0.1, (j->>'n')::numeric * 3, sum((j->>'n')::numeric) over (order by id)
from (values (1, '{"n": 0.1}'::jsonb), (2, '{"n": 0.10000000000000000001}'), (3, '{"n": 123456789.123456}'),
  (4, '{"n": 1234567890.1234567}')) v(id, j) join customers using (id) order by id;

-- name: structure/json-text-compared
select id, j->>'k' = 'a', j->>'k' <> '12', j->>'k' in ('true', 'a', '100000000000000000000'), j->>'k' = '12.50', j->>'k' = '12.5',
  j->>'k' in ('a', '[1, 2]'), j->>'k' = '', j->>'k' is distinct from 'null'
from (values (1, '{"k": "a"}'::jsonb), (2, '{"k": 12}'), (3, '{"k": 12.0}'), (4, '{"k": 12.50}'), (5, '{"k": [1,2]}'), (6, '{"k": true}'),
  (7, '{"k": null}'), (8, '{"k": ""}'), (9, '{"k": 1e20}'), (10, '{}')) v(id, j) join customers using (id) order by id;

-- name: structure/histogram
select id, width_bucket(total, 0, 500, 7), width_bucket(id / 10.0 * 1, 0.1, 2.2, 21), width_bucket(id * 0.1, 0.1, 2.2, 21),
  width_bucket(id * 0.1::float8, 0.1, 2.2, 21), width_bucket(id, 50, 10, 4) from orders where id < 60 order by id;

-- name: structure/or-across-tables
select c.id, o.id from customers c left join orders o on o.customer_id = c.id and o.id < 40
where (c.id < 5 and o.total > 100 or c.id in (7, 8, 30) and o.id is null or c.id = 9 and o.total <= 100 and o.id > c.id)
  and (c.id < 8 and o.id > 0 or c.id > 7 and o.id > 3 or c.id = 30) order by 1, 2;
