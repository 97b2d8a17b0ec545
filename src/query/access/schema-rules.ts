/** Works out what the access rules mean for a version, whose objects may differ from those that the file was written for. */

import { type AccessRules, type DueDefaults, defaultsKeyOf, type SchemaRules, type SyncedObjects } from './rules.ts';

export interface SchemaObject {
  readonly key: string;
  /** See `SyncedObjects`. */
  readonly origin: string | null;
  /** The first OID of its block. */
  readonly oid: number;
}

/** `isEarlier` says whether the objects are those of a version from before the checked one. */
export function schemaRulesOf(rules: AccessRules, objects: readonly SchemaObject[], isEarlier: boolean): SchemaRules {
  const { owner, statements, checked } = rules;
  const unchecked = objects.filter(({ key }) => !checked.objects.has(key));
  const isReplaced = ({ key, origin }: SchemaObject): boolean => (checked.objects.get(key) ?? origin) !== origin;
  const hasUnchecked = unchecked.length > 0;
  return {
    owner,
    statements,
    uncheckedObjects: oidsOf(unchecked),
    areUncheckedGone: hasUnchecked && isEarlier,
    replacedTables: hasUnchecked && !isEarlier ? oidsOf(objects.filter(isReplaced)) : [],
    dueDefaults: dueDefaultsOf(rules, objects),
  };
}

/**
 * In Postgres an object has its default privileges from its creation, and so before any GRANT or REVOKE names it. They
 * are therefore due as soon as their role exists, wherever the file has the ALTER DEFAULT PRIVILEGES.
 */
function dueDefaultsOf({ statements, olderObjects }: AccessRules, objects: readonly SchemaObject[]): DueDefaults[] {
  return statements.flatMap(({ line, onlyAllows, defaultPrivileges = [] }, index) =>
    defaultPrivileges.flatMap((defaults) => {
      const older = olderObjects.get(defaultsKeyOf(defaults));
      const newer = older ? newerThan(older, objects) : [];
      const creation = statements.slice(0, index).findLastIndex(({ creates }) => creates === `role ${defaults.role}`);
      return newer.length > 0 ? { ...defaults, line, onlyAllows, objects: oidsOf(newer), position: creation + 1 } : [];
    }),
  );
}

/** A table that has only been renamed is not new. */
function newerThan(older: SyncedObjects, objects: readonly SchemaObject[]): SchemaObject[] {
  const origins = new Set(older.values());
  return objects.filter(({ key, origin }) => !older.has(key) && (origin === null || !origins.has(origin)));
}

function oidsOf(objects: readonly SchemaObject[]): number[] {
  return objects.map(({ oid }) => oid);
}
