import { type RangeTblEntry, RteKind } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import { firstOid } from '../postgres/database-schema.ts';

/** A system view with one of these columns lists sessions or settings, as pg_stat_activity and pg_settings do. */
const monitoringColumns = ['pid', 'setting'];

/** This is enough to join pg_stat_activity to pg_locks and pg_database, or to itself. */
const mostRelations = 4;

/**
 * Whether a statement is a quick look at sessions or settings, such as SHOW, `SELECT now()` or `SELECT
 * pg_cancel_backend(pid) FROM pg_stat_activity`. It must have no way to make rows of its own, and call no function of
 * the source's. The answer decides only which executor the statement may use, never its result.
 */
export function isMonitoring({ query }: Tree): boolean {
  if (query.utilityStmt) return query.utilityStmt.kind === 'VARIABLESHOWSTMT';
  const relations: RangeTblEntry[] = [];
  if (!isBounded(query, relations)) return false;
  const listsSessions = relations.some(({ eref }) => eref.colnames.some((name) => monitoringColumns.includes(name)));
  return relations.length === 0 || (listsSessions && relations.length <= mostRelations);
}

/** Checks a node and all below it. System tables and views are added to `relations`, and are not looked into. */
function isBounded(node: unknown, relations: RangeTblEntry[]): boolean {
  if (typeof node !== 'object' || node === null) return true;
  const { kind, rtekind, relid, funcid, opno, hasRecursive, hasTargetSRFs } = node as Record<string, unknown>;
  if (kind === 'CONST') return true;
  if (hasRecursive || hasTargetSRFs || rtekind === RteKind.function) return false;
  if ([relid, funcid, opno].some((id) => Number(id) >= firstOid)) return false;
  if (kind !== 'RANGETBLENTRY' || !relid) return Object.values(node).every((child) => isBounded(child, relations));
  relations.push(node as RangeTblEntry);
  return true;
}
