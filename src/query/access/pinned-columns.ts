/**
 * Makes a policy or a view fail once one of its subqueries has lost a column. The statement itself might not: in
 * `EXISTS (SELECT FROM members WHERE team = orders.team)`, `team` would then mean `orders.team`, and every row would pass.
 * Postgres prints a subquery with the table of each column, so that text is run as well.
 */

import { quoteName } from '../../types/quoting.ts';
import { canonicalSettings } from '../../types/stored.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { type AccessStatement, firstAccessOid } from './rules.ts';

const policiesWithSubqueries = `
  SELECT polname, relname, relation, format('ALTER POLICY %I ON %s USING (%s)', polname, relation, pg_get_expr(polqual, c.oid)),
    (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ') FROM unnest(polroles) role)
  FROM pg_policy p JOIN pg_class c ON c.oid = polrelid, format('%s.%I', relnamespace::regnamespace, relname) relation
  WHERE polcmd IN ('r', '*') AND polqual::text LIKE '%{SUBLINK %' ORDER BY p.oid`;

const viewsWithSubqueries = `
  SELECT nspname, relname, pg_get_viewdef(c.oid)
  FROM pg_rewrite JOIN pg_class c ON c.oid = ev_class JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid >= ${firstAccessOid} AND ev_action::text ~ '[{]SUBLINK |:lateral true'`;

/** The definitions are printed under these settings, and so have to be read under them. */
const printSettings = Object.entries(canonicalSettings)
  .map(([name, value]) => `SET LOCAL ${name} = '${value}';`)
  .join(' ');

/** Adds the checks to the statements of a file that `postgres` has applied. */
export async function withPinnedColumns(
  postgres: EmbeddedPostgres,
  statements: readonly AccessStatement[],
): Promise<AccessStatement[]> {
  return [...(await withPinnedViews(postgres, statements)), ...(await policyChecks(postgres, statements))];
}

/** A view is checked before it is created, so that all that is built on it fails too. */
async function withPinnedViews(
  postgres: EmbeddedPostgres,
  statements: readonly AccessStatement[],
): Promise<AccessStatement[]> {
  const queries = new Map<AccessStatement | undefined, string>();
  for (const row of await postgres.inspect(viewsWithSubqueries, [])) {
    const [schema = '', name = '', query = ''] = row.map(String);
    const spellings = [`view ${quoteName(schema)}.${quoteName(name)}`, `view ${quoteName(name)}`];
    const creations = spellings.map((spelling) => statements.findLast(({ creates }) => creates === spelling));
    queries.set(creations[0] ?? creations[1], query);
  }
  return statements.map((statement) => {
    const query = queries.get(statement);
    if (query === undefined) return statement;
    return { ...statement, precondition: `${printSettings} PREPARE pinned AS ${query}; DEALLOCATE pinned` };
  });
}

async function policyChecks(
  postgres: EmbeddedPostgres,
  statements: readonly AccessStatement[],
): Promise<AccessStatement[]> {
  const rows = await postgres.inspect(policiesWithSubqueries, []);
  return rows.map((row) => {
    const [name = '', table = '', relation, sql, roles = ''] = row.map(String);
    const origin = statements.findLast(({ policy }) => policy?.name === name && policy.table === table);
    const policy = { name, table, roles };
    return { line: origin?.line ?? 1, sql: `${printSettings} ${sql}`, onlyAllows: false, relation, policy };
  });
}
