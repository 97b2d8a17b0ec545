import type { Definition, Step } from '../../replica/definitions.ts';
import type { DefinitionDraft, StandIn } from './drafts.ts';
import { address, type CatalogQuery, isTable } from './graph.ts';
import type { DefinitionScope } from './scope.ts';

const inheritanceQuery = `
  SELECT ${address('p')} AS parent, ${address('c')} AS child
  FROM pg_inherits JOIN pg_class p ON p.oid = inhparent JOIN pg_class c ON c.oid = inhrelid ORDER BY c.relname`;

/** Works out which of the drafts' steps can run, and what the replica gets in place of the others. */
export class Losses {
  private readonly drafts: ReadonlyMap<string, DefinitionDraft>;
  /** All the source's tables. A step that only lacks one stays, since another sync may bring that table. */
  private readonly tables: readonly string[];
  /**
   * The objects that could be recreated without a stand-in if all tables were replicated (`possible`), and those that
   * can with only the selected tables (`present`).
   */
  private readonly possible: ReadonlySet<string>;
  private readonly present: ReadonlySet<string>;

  constructor(
    private readonly scope: DefinitionScope,
    drafts: readonly DefinitionDraft[],
  ) {
    this.drafts = new Map(drafts.map((draft) => [draft.object.identity, draft]));
    this.tables = scope.graph.objects.filter(isTable).map((table) => table.identity);
    const real = drafts
      .filter(({ create, standIn }) => create.length > 0 || !standIn)
      .map(({ object, create }) => ({ identity: object.identity, create }));
    this.possible = creatable(real, this.tables);
    this.present = creatable(real, []);
  }

  /** The definitions of all that can be created, for real or as a stand-in. */
  definitions(): Definition[] {
    const all = [...this.drafts.values()].flatMap((draft) => this.definition(draft) ?? []);
    const existing = creatable(all, this.tables);
    return all.filter(({ identity }) => existing.has(identity));
  }

  /** Returns a warning for each part of a user's object that the replica will lack. */
  warnings({ object, create, details }: DefinitionDraft): string[] {
    const { identity } = object;
    if (this.scope.graph.origin(object) !== object) return [];
    const lack = this.lacking(create[0]);
    if (lack) {
      const lost = this.present.has(identity) ? `the query of ${identity}` : identity;
      return [`The replica lacks ${lost}: it needs ${lack}, which is not replicated.`];
    }
    // An index or check that needs an extension gets no warning, because that extension's types have one already.
    // One that needs an excluded column goes with that column.
    return details
      .filter((step) => !this.canRun(step))
      .map((step) => this.lacking(step))
      .filter((name) => !/^(extension|column) /.test(name ?? ''))
      .map((name) => `The replica lacks a part of ${identity} that needs ${name}, which is not replicated.`);
  }

  /**
   * Returns an object's definition, with stand-ins in place of the steps that cannot run. A step that requires a
   * stand-in is left out, because it could never work and its text may hold a password. Operators and operator classes
   * hold no code, so they are built on stand-ins and fail when those do.
   */
  private definition({ object, create, details, standIn, deferrable }: DefinitionDraft): Definition | undefined {
    const { identity, relation } = object;
    const real = create.filter((step) => identity.startsWith('operator ') || this.canRun(step));
    // A routine keeps its stand-in as a last alternative, because the server may still fail to create it, and a call
    // must not then resolve to another overload. A view has no overloads, so it needs no such alternative.
    const hasStandIn = standIn && !(relation && real.length > 0);
    const steps = hasStandIn ? [...real, this.standInStep(standIn, identity, create[0])] : real;
    if (steps.length === 0 && create.length > 0) return undefined;
    return {
      identity,
      create: steps,
      details: details.flatMap(({ standIn, ...step }) => {
        if (this.canRun(step)) return step;
        return standIn ? this.standInStep(standIn, identity, step) : [];
      }),
      ...(relation && this.scope.tables.has(object) && { table: { schema: relation.schema, name: relation.name } }),
      ...(deferrable && { deferrable }),
    };
  }

  private standInStep({ sql, requires }: StandIn, identity: string, real: Step | undefined): Step {
    return { sql: sql(this.rootCause(this.lacking(real) ?? identity)), requires };
  }

  private canRun(step: Step): boolean {
    return step.requires.every((name) => this.possible.has(name));
  }

  /** The first thing that a step requires and the replica lacks, or the extension that it belongs to. */
  private lacking(step: Step | undefined): string | undefined {
    const identity = step?.requires.find((name) => !this.present.has(name));
    return identity && this.originOf(identity);
  }

  private originOf(identity: string): string {
    const object = this.drafts.get(identity)?.object;
    return object ? this.scope.graph.origin(object).identity : identity;
  }

  /**
   * Follows a chain of missing requirements to its end, for example from a view to another view and on to an extension.
   */
  private rootCause(identity: string): string {
    const chain = new Set([this.originOf(identity)]);
    for (const link of chain) chain.add(this.lacking(this.drafts.get(link)?.create[0]) ?? link);
    return [...chain].at(-1) ?? identity;
  }
}

/** The identities that exist once all that can be created has been, starting with `given`. */
function creatable(
  definitions: readonly Pick<Definition, 'identity' | 'create'>[],
  given: readonly string[],
): Set<string> {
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

/** Warnings about the selected tables as a whole. */
export async function scopeWarnings(
  query: CatalogQuery,
  scope: DefinitionScope,
  chunks: ReadonlySet<number | undefined>,
): Promise<string[]> {
  return [...opaqueTypes(scope), ...(await partialParents(query, scope, chunks))];
}

function opaqueTypes({ graph, tables, opaque }: DefinitionScope): string[] {
  const users = new Map<string, Set<string>>();
  for (const table of tables) {
    const holders = graph.reach(table).filter((object) => object === table || object.identity.startsWith('type '));
    for (const type of holders.flatMap((holder) => graph.references(holder.address))) {
      const owner = opaque.has(type) ? graph.owner(type) : undefined;
      const origin = owner && graph.unloadableOrigin(owner).identity;
      if (origin) users.set(origin, (users.get(origin) ?? new Set()).add(table.identity));
    }
  }
  return [...users].map(
    ([origin, names]) =>
      `The replica cannot load ${origin}. Its values in ${list([...names])} can only be selected, tested for NULL, ` +
      'counted and cast to text.',
  );
}

async function partialParents(
  query: CatalogQuery,
  { graph, tables }: DefinitionScope,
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
