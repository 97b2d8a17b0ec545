CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE TYPE place AS (street text, number int);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);
CREATE SCHEMA sales;

CREATE TABLE people (
  id serial PRIMARY KEY,
  name varchar(40) NOT NULL UNIQUE,
  code char(4),
  active boolean DEFAULT true,
  rank smallint,
  visits bigint,
  weight real,
  score double precision,
  balance numeric(12, 2),
  born date,
  wakes time,
  seen timestamp,
  joined timestamptz,
  patience interval,
  key uuid,
  photo bytea,
  profile jsonb,
  raw json,
  tags text[],
  lucky int[],
  mood mood,
  moods mood[],
  home place,
  age positive,
  address inet,
  span int4range
);
COMMENT ON TABLE people IS 'Everyone we know';
COMMENT ON COLUMN people.name IS 'As on their passport';
INSERT INTO people VALUES
  (1, 'Zoë', 'ab', true, -3, 9007199254740993, 61.5, 0.1, -1234.50, '1990-02-03', '06:30:00.25', '2024-02-29 12:00:00.123456',
   '2020-06-01 10:00+02', '1 day 02:03:04', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '\x00ff10', '{"a": [1, null]}', '{"b":  2}',
   '{x,"y z",NULL}', '{7,13}', 'happy', '{sad,ok}', '("Elm, upper",4)', 34, '10.0.0.1', '[1,5)'),
  (2, 'Ann', '', false, 0, 0, 0, 1e300, 0, '2000-01-01', '00:00', '1969-12-31 23:59:59', '1999-12-31 23:59:59Z', '0',
   '00000000-0000-0000-0000-000000000000', '', '[]', '"s"', '{}', '{}', 'sad', '{}', '(,)', 1, '::1', 'empty');
INSERT INTO people (id, name, active) VALUES (3, 'Nil', NULL);

CREATE TABLE sales.orders (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  person_id int NOT NULL REFERENCES people,
  placed timestamp NOT NULL,
  total numeric(10, 2) CHECK (total >= 0)
);
CREATE INDEX orders_placed ON sales.orders (placed DESC);
INSERT INTO sales.orders (person_id, placed, total)
SELECT 1 + i % 3, timestamp '2024-01-01' + i * interval '1 hour', i * 0.25 FROM generate_series(1, 3000) i;

CREATE VIEW spending AS
SELECT name, sum(total) AS total FROM people JOIN sales.orders ON people.id = person_id GROUP BY name;
