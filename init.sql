-- DuckDB SQL that `tarndb start` runs before it listens. Point --init-sql at another file to use that instead.
-- Everything here is an example: remove the dashes from what you need.

-- DuckDB's memory and threads.
-- SET memory_limit = '4GB';
-- SET threads = 4;

-- A view appears in the schema public, and joins with synced tables. Clients cannot name a file themselves.
-- CREATE VIEW exchange_rates AS
--   SELECT currency, day, rate::DECIMAL(12, 6) AS rate
--   FROM read_csv('/data/exchange_rates.csv');

-- CREATE SCHEMA archive;
-- CREATE VIEW archive.clicks AS FROM read_parquet('/data/clicks/*.parquet');
