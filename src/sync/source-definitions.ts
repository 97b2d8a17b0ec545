import type { Definition, Definitions, Step } from '../replica/definitions.ts';
import { readDefinitions } from './definitions/read.ts';
import type { TablePlan } from './plan.ts';
import { addressOf, alteredObjects } from './source/ddl.ts';
import { faultOf, Interrupted } from './source/faults.ts';
import type { Survey } from './survey.ts';

export interface SnapshotDefinitions {
  readonly definitions: Definitions;
  /** The addresses of the objects that changed while they were read. Tables that depend on one cannot be published. */
  readonly altered: ReadonlySet<string>;
}

/**
 * Reads the definitions that go with these tables. Postgres prints them from its current catalog, so if DDL has touched
 * one since the snapshot, the run starts again. The last attempt leaves out what was touched instead, so that an object
 * which is always changing does not hold up all others.
 */
export async function readSnapshotDefinitions(
  { snapshot: { holder }, existing, selected, excludedColumns }: Survey,
  plans: readonly TablePlan[],
  isLastAttempt: boolean,
  warn: (message: string) => void,
): Promise<SnapshotDefinitions> {
  const tables = plans.map(({ relation }) => relation);
  // The check for DDL follows the reading without releasing the connection. Otherwise a long copy could come between
  // them, and DDL during that copy would needlessly invalidate the definitions.
  const read = holder.run(async (client) => ({
    ...(await readDefinitions(client, tables, warn, excludedColumns)),
    altered: await alteredObjects(client),
  }));
  const { definitions, identityAt, altered } = await read.catch(unreadable);

  const addressesOf = (targets: Survey['existing']): Set<string> =>
    new Set(targets.map(({ relation }) => addressOf('pg_class', relation.oid)));
  const [allTables, selectedTables] = [addressesOf(existing), addressesOf(selected)];
  const defined = new Set(definitions.objects.map(({ identity }) => identity));
  const matters = (address: string): boolean => {
    if (allTables.has(address)) return selectedTables.has(address);
    // An object that was dropped has no identity any more, and may have been one of ours.
    const identity = identityAt(address);
    return identity === undefined || defined.has(identity);
  };
  const relevant = [...altered].filter(matters);
  if (relevant.length === 0) return { definitions, altered };

  const identities = new Set(relevant.flatMap((address) => identityAt(address) ?? []));
  const names = [...identities].slice(0, 5).join(', ') || 'an object that is gone now';
  if (!isLastAttempt) throw new Interrupted(`DDL changed ${names} while its definition was being read.`, 'run');
  warn(`DDL keeps changing ${names}. The replica may lack that, and what depends on it, until the next sync.`);
  return { definitions: { ...definitions, objects: without(definitions.objects, identities) }, altered };
}

function unreadable(error: unknown): never {
  const { kind, message } = faultOf(error);
  throw new Interrupted(kind === 'run' ? message : `Cannot read the source's definitions: ${message}.`, 'run');
}

/** Removes the definitions with these identities, and every step that requires one of them. */
function without(objects: readonly Definition[], identities: ReadonlySet<string>): Definition[] {
  const isUnaffected = ({ requires }: Step): boolean => !requires.some((identity) => identities.has(identity));
  return objects
    .filter(({ identity, create }) => !identities.has(identity) && (create.length === 0 || create.some(isUnaffected)))
    .map((object) => ({
      ...object,
      create: object.create.filter(isUnaffected),
      details: object.details.filter(isUnaffected),
    }));
}
