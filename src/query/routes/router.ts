import type { LRUCache } from 'lru-cache';
import { DatabaseError, sqlError } from '../../wire/errors.ts';
import { compileQuery } from '../compiler/compile.ts';
import { type Assumption, type ResultSettings, resultSettings } from '../compiler/context.ts';
import { type Const, RteKind } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import { mayStopRecursion } from '../compiler/tree/search.ts';
import { BrokenInvariant, Unsupported } from '../compiler/unsupported.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { RouteName, Rows } from '../engine/interface.ts';
import { firstOid } from '../postgres/database-schema.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import { reportDefect } from './defects.ts';
import { type Execution, settingOf } from './execution.ts';
import { fallBack, missingTable, type Needs, needsOf } from './fallback.ts';
import { readConstants, readParameters } from './literals.ts';
import { plan } from './plan.ts';
import { endlessRecursion, RecursionOverrun, unlessOverrun } from './recursion.ts';
import { bridgedNames, type CompiledPlan, runPlan } from './run.ts';

export type Route =
  | { readonly kind: 'catalog'; readonly isPing: boolean }
  | {
      readonly kind: 'duckdb';
      readonly plan: CompiledPlan;
      readonly refuted: ReadonlySet<Assumption>;
      /** It gives way to the fallback if it takes too long. */
      readonly isTimed?: boolean;
    }
  | { readonly kind: 'fallback'; readonly reason: string; readonly needs: Needs };

/** Compiled routes, by their router and all else that they depend on. */
export type Routes = LRUCache<string, Route & { kind: 'duckdb' }>;

export function routeName(route: Route): RouteName {
  return route.kind === 'duckdb' && bridgedNames(route.plan, false).length > 0 ? 'bridge' : route.kind;
}

/** A result is held back until it is this large, since only a query that has sent nothing can take another route. */
const heldBytes = 4 * 1024 * 1024;

let routers = 0;

/** Finds the route for one analysed query on one replica version, and remembers what its runs have shown. */
export class Router {
  private readonly id = ++routers;
  private readonly refuted = new Set<Assumption>();
  /** The tables have proved too large for the fallback, so a long recursion has to stay in DuckDB. */
  private exceedsFallback = false;
  private constants?: Map<Const, string | null>;

  /** There is no tree if it is too deep to read. */
  constructor(
    private readonly tree: Tree | undefined,
    private readonly routes: Routes,
  ) {}

  get isExplain(): boolean {
    return this.tree?.query.utilityStmt?.kind === 'EXPLAINSTMT';
  }

  /** The OIDs of the functions and operators that the query calls. */
  get calls(): { functions: number[]; operators: number[] } {
    const { tree } = this;
    const operations = tree ? [...tree.all('OPEXPR'), ...tree.all('SCALARARRAYOPEXPR')] : [];
    return {
      functions: tree?.all('FUNCEXPR').map(({ funcid }) => funcid) ?? [],
      operators: operations.map(({ opno }) => opno),
    };
  }

  /** The first route to try. */
  private async route(execution: Execution, run: BoundStatement): Promise<Route> {
    const { tree } = this;
    const readsTable = tree
      ?.all('RANGETBLENTRY')
      .some((entry) => entry.rtekind === RteKind.relation && entry.relid >= firstOid);
    if (!tree || !readsTable) return { kind: 'catalog', isPing: tree !== undefined && isPing(tree) };
    try {
      const route = await this.compile(execution, run, tree);
      if (!route.plan.mayBeEndless || this.exceedsFallback) return route;
      return { ...route, isTimed: (await settingOf(execution, 'tarndb.fallback')) !== 'off' };
    } catch (error) {
      if (error instanceof Unsupported) return this.fallback(execution, error.message);
      if (error instanceof BrokenInvariant) {
        reportDefect(execution.replica, 'invariant', error);
        return this.fallback(execution, 'a statement of this shape');
      }
      // The stack or the longest string was not enough.
      if (error instanceof RangeError) return this.fallback(execution, 'a statement this large');
      throw error;
    }
  }

  /** Runs the query. `taking` hears of each route that is tried. */
  run(execution: Execution, run: BoundStatement, taking: (route: Route) => void): AsyncGenerator<Rows, void> {
    return this.follow(execution, run, (route) => {
      taking(route);
      return take(execution, run, route);
    });
  }

  /** Makes an attempt on one route after another, until one succeeds or an error is the answer. */
  async *follow<Item>(
    execution: Execution,
    run: BoundStatement,
    attempt: (route: Route) => AsyncIterable<Item>,
  ): AsyncGenerator<Item, void> {
    let mayRepeat = true;
    for (let route = await this.route(execution, run); ; ) {
      let hasSent = false;
      try {
        for await (const item of attempt(route)) {
          hasSent = true;
          yield item;
        }
        return;
      } catch (error) {
        execution.signal.throwIfAborted();
        // The lane has a new DuckDB by now.
        if (error instanceof DuckDBError && error.isInvalidated && mayRepeat && !hasSent) {
          mayRepeat = false;
          continue;
        }
        route = await this.after(error, execution, run, route);
        if (hasSent) throw error instanceof DuckDBError ? tooLate(error, route) : error;
      }
    }
  }

  /** The route to take after an error. If the error is the answer, it is thrown. */
  private async after(error: unknown, execution: Execution, run: BoundStatement, route: Route): Promise<Route> {
    const retry = (suspects: readonly Assumption[]): Promise<Route> | undefined => {
      const suspect = suspects.find((each) => route.kind === 'duckdb' && !route.refuted.has(each));
      if (!suspect) return undefined;
      execution.replica.logger.debug(`Compiling again without the assumption "${suspect}"`);
      this.refuted.add(suspect);
      return this.route(execution, run);
    };
    if (error instanceof RecursionOverrun) return this.fallback(execution, endlessRecursion);
    if (error instanceof DuckDBError) {
      execution.replica.logger.debug(`DuckDB stopped: ${error.summary}`);
      const again = retry(error.suspects());
      if (again) return again;
      const known = error.inPostgres();
      const inOrder = known && retry(orderSuspects(known, route, false));
      if (inOrder) return inOrder;
      if (known) throw known;
      const limit = error.limit();
      if (limit) return this.fallback(execution, limit);
      reportDefect(execution.replica, 'duckdb', error);
      if (route.kind !== 'duckdb') throw sqlError('XX000', error.summary);
      return this.fallback(execution, `this query (${error.summary})`);
    }
    if (!(error instanceof DatabaseError)) throw error;

    const table = error.code === '0A000' ? missingTable(error, await execution.replica.catalog()) : undefined;
    if (table) {
      const next =
        route.kind === 'fallback' ? route : await this.fallback(execution, `a function that reads ${table.name}`);
      const names = new Set(table.rowType.attributes?.map(({ name }) => name));
      if (next !== route || next.needs.get(table)?.size !== names.size)
        return { ...next, needs: new Map(next.needs).set(table, names) };
    }
    if (error.code === '54000' && route.kind === 'fallback' && route.reason === endlessRecursion) {
      this.exceedsFallback = true;
      return this.route(execution, run);
    }
    const inOrder = retry(orderSuspects(error, route, true));
    if (inOrder) return inOrder;
    throw error;
  }

  private async fallback({ replica }: Execution, reason: string): Promise<Route & { kind: 'fallback' }> {
    return { kind: 'fallback', reason, needs: this.tree ? needsOf(this.tree, await replica.catalog()) : new Map() };
  }

  private async compile(
    execution: Execution,
    { parameterTypes, bindings }: BoundStatement,
    tree: Tree,
  ): Promise<Route & { kind: 'duckdb' }> {
    const { postgres, duckdb } = execution.replica;
    const catalog = await execution.replica.catalog();
    const parameters = await readParameters(parameterTypes, bindings, catalog, postgres, execution.session);
    const values = await Promise.all(resultSettings.map(async (name) => [name, await settingOf(execution, name)]));
    const refuted = new Set(this.refuted);
    const key = JSON.stringify([this.id, parameters, values, bindings.resultFormats, refuted.size]);
    const known = this.routes.get(key);
    if (known) return known;

    const constants = this.constants ?? (await readConstants(tree, catalog, postgres));
    this.constants = constants;
    const { zones } = await duckdb.vocabulary();
    const settings: ResultSettings = Object.fromEntries(values);
    const given = {
      catalog,
      settings,
      zones,
      refuted,
      parameters,
      constant: (node: Const) => constants.get(node) ?? null,
    };
    const formats = bindings.resultFormats;
    const compiled = await plan(execution, given, (environment) => compileQuery(tree.query, formats, environment));
    const route = { kind: 'duckdb', plan: { ...compiled, mayBeEndless: mayStopRecursion(tree) }, refuted } as const;
    if (compiled.isReusable) this.routes.set(key, route);
    return route;
  }
}

/** The classes of the errors that a value can cause: cardinality, data, a domain's constraint and PL/pgSQL's own. */
const valueErrors = /^(21|22|23|P0)/;

/** The assumptions under which a plan works out what Postgres would skip, and so may raise an error that is not due. */
function orderSuspects({ code = '' }: DatabaseError, route: Route, isFromBridge: boolean): Assumption[] {
  if (route.kind !== 'duckdb' || !valueErrors.test(code)) return [];
  const { assumed, sql } = route.plan;
  const suspects: Assumption[] = assumed?.has('eager') ? ['eager'] : [];
  return isFromBridge && sql.bridged.length > 0 ? [...suspects, 'reorderable'] : suspects;
}

/** Nothing but constants, as pools and probes ask for to see that a server is alive. */
function isPing({ kinds }: Tree): boolean {
  return kinds.every((kind) => ['QUERY', 'FROMEXPR', 'TARGETENTRY', 'CONST'].includes(kind));
}

/** Runs a query on one route. */
export function take(execution: Execution, run: BoundStatement, route: Route): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  switch (route.kind) {
    case 'catalog':
      return route.isPing ? replica.postgres.runAtOnce(run, session) : replica.postgres.run(run, session, signal);
    case 'duckdb':
      if (!route.isTimed) return heldBack(runPlan(execution, route.plan));
      return unlessOverrun(execution, route.plan, (timed) => heldBack(runPlan(timed, route.plan)));
    case 'fallback':
      return heldBack(fallBack(execution, run, route.needs, route.reason));
  }
}

async function* heldBack(batches: AsyncGenerator<Rows, void>): AsyncGenerator<Rows, void> {
  const held: Rows[] = [];
  let bytes = 0;
  for await (const rows of batches) {
    held.push(rows);
    bytes += rows.bytes.length;
    if (bytes >= heldBytes) yield* held.splice(0);
  }
  yield* held;
}

function tooLate(error: DuckDBError, next: Route): DatabaseError {
  // An error that Postgres has too is most likely due, so it is not hidden behind a request to run the query again.
  const known = error.suspects().length === 0 && error.inPostgres();
  if (known) return known;
  const detail = error.summary;
  const message = 'a value turned up that needs a slower plan, after rows had been sent';
  return next.kind === 'duckdb'
    ? sqlError('40001', message, { detail, hint: 'Run the query again: it will take that plan from the start.' })
    : sqlError('0A000', message, { detail, hint: 'Add an ORDER BY, so that all rows are read before one is sent.' });
}
