import { canonicalSettings } from '../../types/stored.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import type { AccessStatement } from './rules.ts';

/** Postgres prints a policy that has a subquery with the table of each column. */
const policiesWithSubqueries = `
  SELECT polname, relname, relation, format('ALTER POLICY %I ON %s USING (%s)', polname, relation, pg_get_expr(polqual, c.oid)),
    (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ') FROM unnest(polroles) role)
  FROM pg_policy p JOIN pg_class c ON c.oid = polrelid, format('%s.%I', relnamespace::regnamespace, relname) relation
  WHERE polcmd IN ('r', '*') AND polqual::text LIKE '%{SUBLINK %' ORDER BY p.oid`;

/**
 * Returns statements that fail once the subquery of a policy has lost a column. The policy itself might not: in
 * `EXISTS (SELECT FROM members WHERE team = orders.team)`, `team` would then mean `orders.team`, and every row would pass.
 */
export async function pinPolicyColumns(
  postgres: EmbeddedPostgres,
  statements: readonly AccessStatement[],
): Promise<AccessStatement[]> {
  const rows = await postgres.inspect(policiesWithSubqueries, []);
  // The policies are printed under these settings, and so have to be read under them.
  const settings = Object.entries(canonicalSettings).map(([name, value]) => `SET LOCAL ${name} = '${value}';`);
  return rows.map((row) => {
    const [name = '', table = '', relation, sql, roles = ''] = row.map(String);
    const origin = statements.findLast(({ policy }) => policy?.name === name && policy.table === table);
    const policy = { name, table, roles };
    return { line: origin?.line ?? 1, sql: `${settings.join(' ')} ${sql}`, onlyAllows: false, relation, policy };
  });
}
