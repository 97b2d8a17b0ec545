import { run } from './source.ts';

/** Loads every table of a server into its table cache. Queries then read the cache however small their tables are. */
export function warmAll(url) {
  return run(
    url,
    `SELECT tarndb.warm(format('%I.%I', schema, name)::regclass) FROM tarndb.tables WHERE NOT partitioned`,
  );
}

/** Returns the tables that EXPLAIN says a query reads from the cache, and those that it reads from Parquet. */
export async function sourcesOf(client, sql) {
  const { rows } = await client.query({ text: `EXPLAIN (FORMAT json) ${sql}`, rowMode: 'array' });
  const [plan] = JSON.parse(rows[0][0]);
  return {
    cache: plan['From the table cache'] ?? [],
    parquet: plan['From Parquet'] ?? [],
    jsonColumns: plan['Cached JSON columns'] ?? 0,
  };
}
