-- Sensor 0 has most of the readings. Times repeat, and some sensors and times are null or infinite.
CREATE TABLE readings AS
SELECT g AS id, CASE WHEN g % 50 = 0 THEN NULL WHEN g % 3 = 0 THEN g % 7 ELSE 0 END AS sensor, g % 400 AS batch,
  CASE WHEN g % 97 = 0 THEN NULL WHEN g = 5 THEN '-infinity' WHEN g = 6 THEN 'infinity'
    ELSE timestamptz '2024-03-01 00:00Z' + g * 7 % 1000 * interval '1 hour' END AS at,
  (g % 89 / 4.0)::numeric(6, 2) AS level, nullif('r' || g % 300, 'r7')::varchar AS label, md5(g::text)::uuid AS token
FROM generate_series(1, 3000) g;

CREATE TABLE events AS
SELECT g::bigint AS id, nullif(g % 9, 8) AS sensor, g * 13 % 420 AS batch,
  CASE WHEN g % 31 = 0 THEN NULL WHEN g = 3 THEN 'infinity' WHEN g = 4 THEN '-infinity'
    ELSE timestamptz '2024-02-28 00:00Z' + g * interval '9.5 hours' END AS at
FROM generate_series(1, 120) g;

-- These times cross the ends of months, and both of Berlin's changes of offset.
CREATE TABLE ticks AS
SELECT row_number() OVER () AS id, at, at AT TIME ZONE 'UTC' AS local
FROM unnest('{2024-02-27,2024-03-29,2024-09-28,2024-10-25}'::timestamptz[]) start,
  generate_series(start, start + interval '96 hours', '25 minutes') at;
INSERT INTO ticks VALUES (0, NULL, NULL);

CREATE TABLE parted (id int) PARTITION BY RANGE (id);
CREATE TABLE parted_low PARTITION OF parted FOR VALUES FROM (0) TO (10000);
CREATE TABLE parted_high PARTITION OF parted FOR VALUES FROM (10000) TO (20000);
INSERT INTO parted SELECT generate_series(0, 19999);

CREATE TABLE kinds AS SELECT (g * g % 181 * 181 - 16000)::int2 AS kind FROM generate_series(1, 100) g;

-- There are enough rows, and few enough values, for dictionaries and for evaluating a call once for each value.
CREATE TABLE repeats AS
SELECT g AS id, nullif(g % 11, 10) AS size, (ARRAY['1', ' 2', 'n/a', NULL])[1 + g % 4] AS entry,
  (ARRAY[0, '-0', 1.5]::float8[])[1 + g % 3] AS level, (ARRAY['1 mon', '30 days', '720:00'])[1 + g % 3]::interval AS span
FROM generate_series(1, 60000) g;

CREATE TABLE hosts AS
SELECT unnest('{10.20.30.40,255.255.255.255/9,0.0.0.0/0,2001:db8:ffff::1,::ffff:1.2.3.4/120,::,NULL}'::inet[]) AS address;
