/**
 * Splits a statement between the two engines. Each part that DuckDB can run is replaced by a function in FROM, which
 * asks DuckDB for the rows when Postgres comes to read them. Postgres plans and runs what is left.
 */

import { compileQuery } from '../../compiler/compile.ts';
import type { CompilerInput } from '../../compiler/context.ts';
import { CommandType, type Query, RteKind } from '../../compiler/tree/nodes.ts';
import { readTree, type Tree } from '../../compiler/tree/reader.ts';
import { isVolatile } from '../../compiler/tree/routines.ts';
import { isCorrelated, mayStopRecursion } from '../../compiler/tree/search.ts';
import { writeNode } from '../../compiler/tree/writer.ts';
import type { Output } from '../../compiler/values/output.ts';
import { columnsRead, type TableColumns } from '../columns.ts';
import { readsSyncedTable, syncedTables } from './contents.ts';
import { pushFromItems } from './from-items.ts';
import { preventInlining } from './inlining.ts';
import { mapSubqueries } from './levels.ts';
import { narrow } from './narrow.ts';
import { pushStages } from './stages.ts';
import { type PushdownFunctions, type PushedSubquery, Subqueries } from './subqueries.ts';

/**
 * How much may be pushed down. After a failure the statement starts again at a later one of these.
 * - `everything`: any subquery, even if it calls the source's own functions over the bridge.
 * - `builtins`: the subqueries that call only built-in functions.
 * - `scans`: the scan of each table, with its own filters.
 * - `nothing`: the columns are copied whole, so that Postgres evaluates every expression itself.
 */
export type PushdownLevel = 'everything' | 'builtins' | 'scans' | 'nothing';

export interface SplitOptions {
  readonly level: PushdownLevel;
  /** The statement is inside a function. It may run many times, and under settings that the function has changed. */
  readonly isNested: boolean;
  /** The tables that have been copied because they are looked up again and again. */
  readonly lookupTables: ReadonlySet<number>;
  readonly functions: PushdownFunctions;
}

export interface SplitStatement {
  /** The Query node that Postgres should plan instead, if there is one. */
  readonly tree: string | undefined;
  readonly subqueries: readonly PushedSubquery[];
  /** The columns that Postgres still reads itself, and which therefore have to be copied. */
  readonly copies: TableColumns;
}

/** Up to this many stored rows, it is cheaper to join tables with catalogs in Postgres than to send those to DuckDB. */
const maxRowsJoinedInPostgres = 20_000;

export function splitStatement(tree: Tree, options: SplitOptions, input: CompilerInput): SplitStatement {
  const { catalog } = input;
  const { level, isNested, lookupTables, functions } = options;
  const isReadOnly = tree.all('QUERY').every((each) => each.commandType === CommandType.select && !each.rowMarks);
  if (!isReadOnly) return unsplit(tree, input);

  const sendsCatalogs = level !== 'scans' && storedRows(tree, input) > maxRowsJoinedInPostgres;
  const subqueries = new Subqueries({
    catalog,
    functions,
    isNested,
    sendsCatalogs,
    // The bridge runs in another Postgres, which would not see what a function or `set_config` has changed in this one.
    allowsOpaqueCode: level === 'everything' && !isNested && !isVolatile(tree.query, catalog),
    mayStopRecursion: mayStopRecursion(tree),
    mayStopSeries: tree.all('SUBLINK').length > 0 || tree.all('QUERY').some(({ limitCount }) => limitCount),
    compile: (query, columns) => compileQuery(query, new Array<Output>(columns).fill('canonical'), input),
  });
  const readsLookupTable = (query: Query): boolean =>
    syncedTables(query, catalog).some(({ relid }) => lookupTables.has(relid));
  const split = (query: Query, isSubquery: boolean): Query => {
    if (!readsSyncedTable(query, catalog)) return query;
    if ((isNested || isCorrelated(query)) && readsLookupTable(query)) return query;
    const cut = level === 'scans' ? undefined : pushStages(query, subqueries, isSubquery);
    const isRecursiveTerm = query.rtable.some((entry) => entry.rtekind === RteKind.cte && entry.self_reference);
    const from = { scansOnly: level === 'scans', isRescanned: isRecursiveTerm || isCorrelated(query) };
    return mapSubqueries(cut ?? pushFromItems(query, subqueries, from), (each) => split(each, true));
  };

  const isPushed = level !== 'nothing' && readsSyncedTable(tree.query, catalog);
  const query = preventInlining(isPushed ? split(narrow(tree.query, catalog, sendsCatalogs), false) : tree.query);
  if (query === tree.query) return unsplit(tree, input);
  const text = writeNode(query);
  return {
    tree: text,
    subqueries: [...subqueries.pushed.values()],
    copies: columnsRead(readTree(`(${text})`), catalog),
  };
}

export function unsplit(tree: Tree, { catalog }: Pick<CompilerInput, 'catalog'>): SplitStatement {
  return { tree: undefined, subqueries: [], copies: columnsRead(tree, catalog) };
}

function storedRows(tree: Tree, { catalog, table }: CompilerInput): number {
  const relations = [...columnsRead(tree, catalog).keys()].flatMap((id) => catalog.relation(id) ?? []);
  return relations.reduce((sum, relation) => sum + table(relation).rows, 0);
}
