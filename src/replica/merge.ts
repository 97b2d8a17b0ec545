import { createHash } from 'node:crypto';
import { type Definition, type Definitions, requirements, type Step, withRequirements } from './definitions.ts';
import { type KeptTable, withRealTypes } from './former-text.ts';
import { tableKey } from './names.ts';
import { withDistinctKeyNames } from './primary-key-names.ts';

/**
 * Combines the definitions that a sync has just read with those stored before it. The result is `current`, except for
 * the `kept` tables, whose rows come from an earlier sync. Those stay as `previous` defined them, along with the types,
 * views and keys that belong to them.
 */
export function mergeDefinitions(
  previous: Definitions | undefined,
  { formerText, ...current }: Definitions,
  kept: readonly KeptTable[],
): Definitions {
  const keptNames = new Set(kept.map(tableKey));
  const isKept = ({ table }: Definition): boolean => table !== undefined && keptNames.has(tableKey(table));
  const old =
    previous && !previous.hasOpaqueTypes ? withRealTypes(previous, kept, formerText) : (previous?.objects ?? []);
  const tables = old.filter(isKept);
  if (tables.length === 0) return current;

  const fresh = current.objects.filter((definition) => !isKept(definition));
  const byIdentity = new Map(fresh.map((definition) => [definition.identity, definition]));
  const changed = withDependents(old, (was) => !isCompatible(was, byIdentity.get(was.identity) ?? was));
  const carried = withRequirements([...tables, ...unexamined(old, current.objects, tables)], old).filter(
    ({ identity }) => !byIdentity.has(identity) || (identity.startsWith('type ') && changed.has(identity)),
  );

  // Stored values may not fit a type that has changed, so the old one stays under another name.
  const outdated = carried.filter(({ identity }) => byIdentity.has(identity));
  const adjusted = carried.map((definition) => {
    // A materialized view's own query could give its columns other types if something that it uses has changed. Then
    // only its last alternative is kept, which states the types.
    const usable = definition.create.filter(
      (step, i, all) =>
        !definition.table || i === all.length - 1 || !step.requires.some((identity) => changed.has(identity)),
    );
    return outdated.reduce(withTypeRenamed, { ...definition, create: usable });
  });
  const objects = new Map(
    [...withDistinctKeyNames(adjusted, fresh), ...fresh].map((definition) => [definition.identity, definition]),
  );
  return { ...current, objects: [...objects.values()].sort((a, b) => (a.identity < b.identity ? -1 : 1)) };
}

/**
 * Returns the old definitions that the latest sync did not look at: the views, foreign keys and schemas of kept tables
 * that it did not select. Their absence from `current` does not mean that they were dropped.
 */
function unexamined(
  old: readonly Definition[],
  current: readonly Definition[],
  kept: readonly Definition[],
): Definition[] {
  const selected = new Set(current.filter(({ table }) => table).map(({ identity }) => identity));
  const schemasOf = (definitions: readonly Definition[]): string[] =>
    definitions.flatMap(({ create }) => create.at(-1)?.requires.filter((name) => name.startsWith('schema ')) ?? []);
  const seenSchemas = new Set(schemasOf(current.filter(({ table }) => table)));
  const anchors = new Set([
    ...kept.map(({ identity }) => identity).filter((identity) => !selected.has(identity)),
    ...schemasOf(kept).filter((identity) => !seenSchemas.has(identity)),
  ]);
  const attached = withDependents(old, ({ identity }) => anchors.has(identity));
  const seen = withDependents(old, ({ identity, table }) => table !== undefined && !anchors.has(identity));
  // A foreign key is read with the table that has it.
  const isUnexaminedKey = ({ identity, create }: Definition): boolean =>
    create.length === 0 &&
    kept.some(({ identity: table }) => anchors.has(table) && identity.endsWith(` on ${table.slice('table '.length)}`));
  return old.filter(
    (definition) =>
      !definition.table &&
      (isUnexaminedKey(definition) || (attached.has(definition.identity) && !seen.has(definition.identity))),
  );
}

/**
 * Returns the identities of the matching definitions and of all that require them, directly or not. A table is included
 * only if it matches itself.
 */
function withDependents(all: readonly Definition[], matches: (definition: Definition) => boolean): Set<string> {
  const found = new Set(all.filter(matches).map(({ identity }) => identity));
  for (let size = 0; size !== found.size; ) {
    size = found.size;
    for (const definition of all) {
      if (!definition.table && requirements(definition).some((name) => found.has(name))) found.add(definition.identity);
    }
  }
  return found;
}

/**
 * Whether values stored under the old definition fit the new one. They do if it is the same, or is an enum that has
 * only gained labels.
 */
function isCompatible(old: Definition, current: Definition): boolean {
  const [was = '', is = ''] = [old.create[0]?.sql, current.create[0]?.sql];
  const labels = (sql: string): string[] => sql.match(/'(?:[^']|'')*'/g) ?? [];
  const isEnum = (sql: string): boolean => sql.startsWith(`CREATE TYPE ${old.identity.slice('type '.length)} AS ENUM`);
  return was === is || (isEnum(was) && isEnum(is) && labels(was).every((label) => labels(is).includes(label)));
}

/** Rewrites each mention of `type` in a definition to a new name: `public.mood` becomes `public.mood_old_1a2b3c`. */
function withTypeRenamed(definition: Definition, type: Definition): Definition {
  const name = type.identity.slice('type '.length);
  const [, schema, bare = ''] = /^("(?:[^"]|"")*"|[^.]*)\."?(.*?)"?$/s.exec(name) ?? [];
  const suffix = createHash('sha256').update(JSON.stringify(type.create)).digest('hex').slice(0, 6);
  const newName = `${schema}.${bare.toLowerCase().replace(/\W/g, '_').replace(/^\d/, '_').slice(0, 50)}_old_${suffix}`;
  const mention = new RegExp(`(?<![\\w$."])${name.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}(?![\\w$("])`, 'g');
  const rename = (text: string): string => text.replace(mention, () => newName);
  const renameStep = ({ sql, requires }: Step): Step => ({ sql: rename(sql), requires: requires.map(rename) });
  const { identity, create, details } = definition;
  return {
    ...definition,
    identity: rename(identity),
    create: create.map(renameStep),
    details: details.map(renameStep),
  };
}
