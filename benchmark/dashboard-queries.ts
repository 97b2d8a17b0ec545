export const eventsTable = (rows: number): string => `
  CREATE TABLE events AS
  SELECT g::int8 AS id, timestamptz '2024-01-01 00:00+00' + g * (31536000.0 / ${rows}) * interval '1 second' AS occurred_at,
    (h % 200000)::int AS user_id, (ARRAY['view', 'view', 'view', 'search', 'cart', 'buy'])[1 + h % 6] AS kind,
    (ARRAY['Shop', 'blog', 'Äpfel', 'docs', 'Zoo'])[1 + h % 5] || '/' || h % 5003 AS page,
    round((h % 99991) / 100.0, (1 + h % 2)::int) AS amount, (h % 9000)::int AS duration,
    jsonb_build_object('plan', (ARRAY['free', 'team', 'firm'])[1 + h % 7 % 3], 'items', h % 11, 'price', round(h % 4999 / 100.0, 2),
      'device', jsonb_build_object('os', (ARRAY['ios', 'android', 'web', 'tv'])[1 + h % 13 % 4])) AS payload
  FROM generate_series(1, ${rows}) g, abs(hashint4(g)::int8) h;
  ANALYZE events`;

export interface DashboardQuery {
  readonly sql: string;
  /** The query as a DuckDB user would write it, if that differs from `sql`. */
  readonly duckdb?: string;
  readonly values?: readonly string[];
}

export const dashboardQueries: Readonly<Record<string, DashboardQuery>> = {
  'local days': {
    sql: "SELECT date_trunc('day', occurred_at AT TIME ZONE 'America/New_York'), count(*) FROM events GROUP BY 1 ORDER BY 1",
  },
  'hour buckets': {
    sql: `SELECT floor(extract(epoch FROM occurred_at) / 3600) * 3600, avg(duration) FROM events WHERE occurred_at >= '2024-10-01' GROUP BY 1 ORDER BY 1`,
  },
  users: {
    sql: "SELECT to_char(occurred_at, 'YYYY-MM'), count(DISTINCT user_id) FROM events GROUP BY 1 ORDER BY 1",
    duckdb: "SELECT strftime(occurred_at, '%Y-%m'), count(DISTINCT user_id) FROM events GROUP BY 1 ORDER BY 1",
  },
  'json groups': {
    sql: "SELECT payload ->> 'plan', payload -> 'device' ->> 'os', count(*) FROM events WHERE kind = 'buy' GROUP BY 1, 2 ORDER BY 1, 2",
  },
  'json sums': {
    sql: `SELECT kind, sum((payload ->> 'items')::int), sum((payload ->> 'price')::numeric) FROM events
      WHERE occurred_at >= '2024-10-01' GROUP BY 1 ORDER BY 1`,
  },
  'json filter': {
    sql: `SELECT count(*) FROM events WHERE payload @> '{"plan": "firm"}' AND occurred_at >= '2024-07-01'`,
    duckdb: "SELECT count(*) FROM events WHERE (payload ->> 'plan') = 'firm' AND occurred_at >= '2024-07-01'",
  },
  revenue: {
    sql: `SELECT kind, sum(amount * 1.19), round(avg(amount), 2), round(100.0 * count(*) FILTER (WHERE amount > 500) / count(*), 1)
      FROM events GROUP BY 1 ORDER BY 1`,
  },
  'top pages': {
    sql: 'SELECT page, count(*), sum(amount) FROM events GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20',
    duckdb: 'SELECT page, count(*), sum(amount) FROM events GROUP BY 1 ORDER BY 2 DESC, page COLLATE en_us LIMIT 20',
  },
  'page search': {
    sql: "SELECT page, id FROM events WHERE page ILIKE $1 AND kind = 'buy' ORDER BY page, id LIMIT 50",
    duckdb: "SELECT page, id FROM events WHERE page ILIKE $1 AND kind = 'buy' ORDER BY page COLLATE en_us, id LIMIT 50",
    values: ['%o/1%'],
  },
  latency: {
    sql: `SELECT occurred_at::date, percentile_cont(0.95) WITHIN GROUP (ORDER BY duration) FROM events
      WHERE occurred_at >= $1::timestamptz AND occurred_at < $2::timestamptz AND kind = $3 GROUP BY 1 ORDER BY 1`,
    values: ['2024-03-01', '2024-06-01', 'view'],
  },
};
