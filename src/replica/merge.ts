import { createHash } from 'node:crypto';
import { type Definition, type Definitions, requirements, type Step, withRequirements } from './definitions.ts';
import { type KeptTable, withRealTypes } from './former-text.ts';
import { withDistinctKeyNames } from './key-names.ts';
import { tableKey } from './names.ts';

/**
 * `current`, except that the `kept` tables, whose rows are from an earlier sync, stay as `previous` defined them,
 * along with what belongs to them.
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
  const changed = withDependents(old, (was) => !outlives(was, byIdentity.get(was.identity) ?? was));
  const carried = withRequirements([...tables, ...unseen(old, current.objects, tables)], old).filter(
    ({ identity }) => !byIdentity.has(identity) || (identity.startsWith('type ') && changed.has(identity)),
  );

  // Stored values may not fit a type that has changed, so the old one stays under another name.
  const outdated = carried.filter(({ identity }) => byIdentity.has(identity));
  const settled = carried.map((definition) => {
    // The new query of a materialized view could give its columns other types.
    const usable = definition.create.filter(
      (step, i, all) =>
        !definition.table || i === all.length - 1 || !step.requires.some((identity) => changed.has(identity)),
    );
    return outdated.reduce(withTypeRenamed, { ...definition, create: usable });
  });
  const objects = new Map(
    [...withDistinctKeyNames(settled, fresh), ...fresh].map((definition) => [definition.identity, definition]),
  );
  return { ...current, objects: [...objects.values()].sort((a, b) => (a.identity < b.identity ? -1 : 1)) };
}

/** What the latest sync had no cause to read: the views, keys and schemas of kept tables that it did not select. */
function unseen(old: readonly Definition[], current: readonly Definition[], kept: readonly Definition[]): Definition[] {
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
  const isUnseenKey = ({ identity, create }: Definition): boolean =>
    create.length === 0 &&
    kept.some(({ identity: table }) => anchors.has(table) && identity.endsWith(` on ${table.slice(6)}`));
  return old.filter(
    (definition) =>
      !definition.table &&
      (isUnseenKey(definition) || (attached.has(definition.identity) && !seen.has(definition.identity))),
  );
}

/** The identities of the matching definitions and of all that need them. A table passes nothing on. */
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

/** Whether what was made for the old definition fits the new one. An enum may gain labels. */
function outlives(old: Definition, current: Definition): boolean {
  const [was = '', is = ''] = [old.create[0]?.sql, current.create[0]?.sql];
  const labels = (sql: string): string[] => sql.match(/'(?:[^']|'')*'/g) ?? [];
  const isEnum = (sql: string): boolean => sql.startsWith(`CREATE TYPE ${old.identity.slice(5)} AS ENUM`);
  return was === is || (isEnum(was) && isEnum(is) && labels(was).every((label) => labels(is).includes(label)));
}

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
