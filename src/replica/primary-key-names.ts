import { createHash } from 'node:crypto';
import type { Definition } from './definitions.ts';

/** Matches the name of the primary key, quoted or not, in the statement that creates a table. */
const primaryKey = /(?<=, CONSTRAINT )("(?:[^"]|"")*"|[^\s"]+)(?= PRIMARY KEY \()/;

function keyNameOf({ table, create }: Definition): string | undefined {
  const name = primaryKey.exec(create[0]?.sql ?? '')?.[0];
  return table && name && `${table.schema}\0${name}`;
}

/**
 * Returns the `kept` definitions, with a new name for each primary key whose name is already taken in its schema. A
 * table that is renamed at the source keeps its key's name. If the replica also keeps the table under its old name, the
 * two keys would clash and only one of the tables could be created.
 */
export function withDistinctKeyNames(kept: readonly Definition[], fresh: readonly Definition[]): Definition[] {
  const taken = new Set(fresh.map(keyNameOf));
  return kept.map((definition) => {
    const name = keyNameOf(definition);
    const isTaken = name !== undefined && taken.has(name);
    taken.add(name);
    if (!isTaken) return definition;
    const newName = `pkey_old_${createHash('sha256').update(definition.identity).digest('hex').slice(0, 12)}`;
    const create = definition.create.map((step) => ({ ...step, sql: step.sql.replace(primaryKey, newName) }));
    return { ...definition, create };
  });
}
