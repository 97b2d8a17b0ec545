import type { Definition, Step } from '../../replica/definitions.ts';
import { address, isTable, type Query } from './graph.ts';
import type { Scope } from './scope.ts';

const inheritanceQuery = `
  SELECT ${address('p')} AS parent, ${address('c')} AS child
  FROM pg_inherits JOIN pg_class p ON p.oid = inhparent JOIN pg_class c ON c.oid = inhrelid ORDER BY c.relname`;

/**
 * Leaves out the steps that can never run, and words one warning for each thing that the replica will lack.
 * A step that only lacks a table stays, since another sync may bring that table.
 */
export async function findLosses(
  query: Query,
  scope: Scope,
  definitions: readonly Definition[],
  chunks: ReadonlySet<number | undefined>,
): Promise<{ objects: Definition[]; warnings: string[] }> {
  const tables = scope.graph.objects.filter(isTable).map((table) => table.identity);
  const possible = creatable(definitions, tables);
  const present = creatable(definitions, []);
  const lacking = (step: Step | undefined): string | undefined => step?.requires.find((name) => !present.has(name));
  const canRun = (step: Step): boolean => step.requires.every((name) => possible.has(name));

  const warnings = [...opaqueTypes(scope), ...(await partialParents(query, scope, chunks))];
  for (const { identity, create, details } of definitions) {
    const lack = lacking(create[0]);
    if (lack) {
      const lost = present.has(identity) ? `the query of ${identity}` : identity;
      warnings.push(`The replica lacks ${lost}: it needs ${lack}, which is not replicated.`);
    } else {
      // An index or check that needs an extension goes with that extension's types, which have their warning.
      for (const step of details.filter((detail) => !canRun(detail) && !lacking(detail)?.startsWith('extension '))) {
        warnings.push(`The replica lacks a part of ${identity} that needs ${lacking(step)}, which is not replicated.`);
      }
    }
  }
  const objects = definitions
    .filter(({ identity }) => possible.has(identity))
    .map((object) => ({ ...object, create: object.create.filter(canRun), details: object.details.filter(canRun) }));
  return { objects, warnings };
}

/** The identities that exist once all that can be created has been, starting with `given`. */
function creatable(definitions: readonly Definition[], given: readonly string[]): Set<string> {
  const existing = new Set(given);
  const canRun = (step: Step): boolean => step.requires.every((name) => existing.has(name));
  for (let size = -1; size !== existing.size; ) {
    size = existing.size;
    for (const { identity, create } of definitions) {
      if (create.length === 0 || create.some(canRun)) existing.add(identity);
    }
  }
  return existing;
}

function opaqueTypes({ graph, tables, opaque }: Scope): string[] {
  const users = new Map<string, Set<string>>();
  for (const table of tables) {
    const holders = graph.reach(table).filter((object) => object === table || object.identity.startsWith('type '));
    for (const type of holders.flatMap((holder) => graph.references(holder.address))) {
      const origin = opaque.has(type) && graph.owner(type)?.identity;
      if (origin) users.set(origin, (users.get(origin) ?? new Set()).add(table.identity));
    }
  }
  return [...users].map(
    ([origin, names]) => `Values of ${origin}, which the replica cannot load, arrive as text in ${list([...names])}.`,
  );
}

async function partialParents(
  query: Query,
  { graph, tables }: Scope,
  chunks: ReadonlySet<number | undefined>,
): Promise<string[]> {
  const excluded = new Map<string, string[]>();
  for (const row of await query<{ parent: string; child: string }>(inheritanceQuery)) {
    const [parent, child] = [graph.owner(row.parent), graph.owner(row.child)];
    if (parent && child && tables.has(parent) && !tables.has(child) && !chunks.has(child.relation?.oid)) {
      excluded.set(parent.identity, [...(excluded.get(parent.identity) ?? []), child.identity]);
    }
  }
  return [...excluded].map(
    ([parent, children]) => `Queries on ${parent} will miss the rows of ${list(children)}, which this sync leaves out.`,
  );
}

function list(names: readonly string[]): string {
  return names.length > 5 ? `${names.slice(0, 5).join(', ')} and ${names.length - 5} more` : names.join(', ');
}
