/** Edits of a query's range table, which lists its FROM items. Indexes count from one. */

import type { Query, RangeTblEntry, RtePermissionInfo } from '../../compiler/tree/nodes.ts';
import { unusedEntry } from './build.ts';

type WithPermissions = Query & { readonly rteperminfos: readonly RtePermissionInfo[] | null };

export function withEntry(query: Query, index: number, entry: RangeTblEntry): Query {
  return { ...query, rtable: query.rtable.with(index - 1, entry) };
}

/** Blanks some entries and their permissions, so that the query no longer seems to read their tables. */
export function withoutEntries(query: Query, indexes: ReadonlySet<number>): Query {
  const rtable = query.rtable.map((entry, position) => (indexes.has(position + 1) ? unusedEntry : entry));
  const kept = new Set(rtable.map(permissionIndex));
  const permissions = permissionsOf(query).map((each, position) =>
    kept.has(position + 1) ? each : { ...each, relid: 0 },
  );
  return withPermissions({ ...query, rtable }, permissions);
}

/** Returns the indexes of the entries that pass a test. */
export function entriesWhere(query: Query, test: (entry: RangeTblEntry, index: number) => boolean): Set<number> {
  return new Set(query.rtable.flatMap((entry, position) => (test(entry, position + 1) ? [position + 1] : [])));
}

/** Returns the place of an entry's record in the query's permission list, or zero if it has none. */
export function permissionIndex(entry: RangeTblEntry): number {
  return 'perminfoindex' in entry ? Number(entry.perminfoindex) : 0;
}

export function permissionsOf(query: Query): readonly RtePermissionInfo[] {
  return (query as WithPermissions).rteperminfos ?? [];
}

export function withPermissions(query: Query, rteperminfos: readonly RtePermissionInfo[]): WithPermissions {
  return { ...query, rteperminfos };
}
