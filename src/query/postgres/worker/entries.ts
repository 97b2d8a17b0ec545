/** Classifies, compares and orders the entries of database schemas, for a migration. */

import { requirements, type Step } from '../../../replica/definitions.ts';
import { tableKey } from '../../../replica/names.ts';
import { type DatabaseSchema, keyOf, type SchemaEntry } from '../database-schema.ts';

export const entryKey = (entry: SchemaEntry): string => keyOf(entry.prefix, entry.identity);
export const entriesOf = (databaseSchema: DatabaseSchema): SchemaEntry[] =>
  databaseSchema.sources.flatMap((source) => source.entries);
/** The key of a table's name in the replica, or an empty string for an entry that is no table. */
export const tableKeyOf = ({ prefix, table }: SchemaEntry): string =>
  table ? tableKey({ ...table, schema: prefix + table.schema }) : '';
export const isExtension = (entry: SchemaEntry): boolean => entry.identity.startsWith('extension ');
export const isType = (entry: SchemaEntry): boolean => entry.identity.startsWith('type ');
export const isSchema = (entry: SchemaEntry): boolean => entry.identity.startsWith('schema ');
export const isSequence = (entry: SchemaEntry): boolean => entry.identity.startsWith('sequence ');
/** A foreign key is the only kind of entry that consists of details alone. */
export const isForeignKey = (entry: SchemaEntry): boolean => entry.create.length === 0;

/**
 * Returns the keys of the entries that are in only one of the lists or differ between them, and of all that require
 * those.
 */
export function staleKeys(before: readonly SchemaEntry[], after: readonly SchemaEntry[]): Set<string> {
  const texts = (entries: readonly SchemaEntry[]): Map<string, string> =>
    new Map(
      entries.map((entry) => [entryKey(entry), isExtension(entry) || isSchema(entry) ? '' : JSON.stringify(entry)]),
    );
  const [old, current] = [texts(before), texts(after)];
  const stale = new Set([...old.keys(), ...current.keys()].filter((name) => old.get(name) !== current.get(name)));

  const dependents = new Map<string, Set<string>>();
  for (const entry of [...before, ...after]) {
    for (const name of requirements(entry).map((identity) => keyOf(entry.prefix, identity))) {
      dependents.set(name, (dependents.get(name) ?? new Set()).add(entryKey(entry)));
    }
  }
  for (const name of stale) for (const dependent of dependents.get(name) ?? []) stale.add(dependent);
  return stale;
}

/** The identities of parents and children. A child joins its parent in a detail. */
export function inheriting(entries: readonly SchemaEntry[]): Set<string> {
  const families = entries.flatMap(({ identity, table, details }) => {
    const parents = details.flatMap((step) => step.requires).filter((name) => /^(foreign )?table /.test(name));
    return table && parents.length > 0 ? [identity, ...parents] : [];
  });
  return new Set(families);
}

/**
 * Returns the `roots` and what their steps require, each entry after its requirements. Extensions come first, because a
 * statement may use their casts and operators without listing them as requirements.
 */
export function inOrder(
  entries: readonly SchemaEntry[],
  steps: (entry: SchemaEntry) => readonly Step[],
  roots = entries,
): SchemaEntry[] {
  const waiting = new Map(entries.map((entry) => [entry.identity, entry]));
  const ordered: SchemaEntry[] = [];
  const visit = (entry: SchemaEntry | undefined): void => {
    if (!entry || !waiting.delete(entry.identity)) return;
    for (const step of steps(entry)) for (const identity of step.requires) visit(waiting.get(identity));
    ordered.push(entry);
  };
  for (const entry of [...roots.filter(isExtension), ...roots]) visit(entry);
  return ordered;
}
