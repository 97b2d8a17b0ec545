import { createHash } from 'node:crypto';
import { DatabaseError } from '../../../wire/errors.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Compiled } from '../../compiler/compile.ts';
import type { CommonTableExpr, Query, RangeTblEntry } from '../../compiler/tree/nodes.ts';
import { readTree } from '../../compiler/tree/reader.ts';
import { typeOf } from '../../compiler/tree/results.ts';
import { isVolatile } from '../../compiler/tree/routines.ts';
import { isCorrelated, isGrouped } from '../../compiler/tree/search.ts';
import { someNode } from '../../compiler/tree/transform.ts';
import { writeNode } from '../../compiler/tree/writer.ts';
import { BrokenInvariant, Unsupported } from '../../compiler/unsupported.ts';
import { packTree } from '../../postgres/packed-tree.ts';
import type { PushedColumn } from '../../postgres/requests.ts';
import { columnsRead, type TableColumns } from '../columns.ts';
import { builtinTypes, call, functionEntry, row, textConstant } from './build.ts';
import { callsOpaqueCode, readsSyncedTable, selectsSeries } from './contents.ts';
import { ctesRead, type DetachedQuery, detach } from './detach.ts';
import { receivedType } from './outputs.ts';
import { isTransferable, valueTypeOf } from './types.ts';

/** A part of a statement that DuckDB runs when Postgres asks for its rows. */
export interface PushedSubquery {
  /** The name by which Postgres asks. */
  readonly id: string;
  readonly tree: string;
  readonly columns: readonly PushedColumn[];
  /** For each argument, zero if it is one parameter, or else how many parameters its fields are. */
  readonly argumentArrays: readonly number[];
  /** It refers to a column of an outer query, and so runs for each of that query's rows. */
  readonly isCorrelated: boolean;
  /** It is correlated, or inside a function. */
  readonly mayRepeat: boolean;
  /** The columns that the whole statement reads from this subquery's tables. */
  readonly tables: TableColumns;
  /** What it does besides reading, for EXPLAIN. */
  readonly steps: readonly string[];
}

/** The OIDs of our functions in the embedded Postgres. */
export type PushdownFunctions = Readonly<Record<'pushDown' | 'pushedRows' | 'canonicalText', number>>;

export interface SubqueryRules {
  readonly catalog: Catalog;
  readonly functions: PushdownFunctions;
  /** The statement is inside a function. */
  readonly isNested: boolean;
  /** Whether a subquery may call the source's own functions, which then cross the bridge. */
  readonly allowsOpaqueCode: boolean;
  /** Whether rows of system catalogs may be sent to DuckDB, to be joined there. */
  readonly sendsCatalogs: boolean;
  /** Whether the statement may stop reading a recursion early. DuckDB would run it to its end, which may never come. */
  readonly mayStopRecursion: boolean;
  /** Whether a LIMIT or a subquery test may stop reading a series in a select list early. */
  readonly mayStopSeries: boolean;
  /** Compiles a query whose parameters are not known yet. */
  compile(query: Query, columns: number): Compiled;
}

/** A part of a query that DuckDB can run. */
export interface Candidate extends DetachedQuery {
  /** The CTEs that move with it. */
  readonly ctes: readonly CommonTableExpr[];
  readonly isCorrelated: boolean;
  readonly readsTable: boolean;
  /** How many of its calls cross the bridge for every row. */
  readonly bridgedCalls: number;
}

/** Judges the parts of one statement, and keeps those that are pushed down. */
export class Subqueries {
  readonly pushed = new Map<string, PushedSubquery>();
  readonly catalog: Catalog;

  constructor(private readonly rules: SubqueryRules) {
    this.catalog = rules.catalog;
  }

  /** Returns undefined if DuckDB cannot run `part`, which is a copy of `owner` with only some of its clauses. */
  examine(part: Query, owner: Query): Candidate | undefined {
    try {
      return this.candidate(part, owner);
    } catch (error) {
      // The compiler also fails on an expression that makes no sense in the part, such as an aggregate before grouping.
      // A table or a column that cannot be read stays in Postgres, and the attempt to copy it raises the error.
      if ([Unsupported, BrokenInvariant, DatabaseError].some((kind) => error instanceof kind)) return undefined;
      throw error;
    }
  }

  /** Returns the FROM item that gives Postgres the rows: `tarndb.pushed_rows(tarndb.push_down(id, ROW(args)::text))`. */
  push({ query, args, isCorrelated }: Candidate): RangeTblEntry {
    const { catalog, functions, isNested } = this.rules;
    const types = outputsOf(query).map(({ expr }) => receivedType(valueTypeOf(catalog, expr), catalog));
    const columns = types.map(({ id }): PushedColumn => {
      const { reference, element, delimiter } = catalog.type(id);
      return { type: reference, isArray: element !== undefined, delimiter };
    });
    const tree = writeNode([query]);
    const argumentArrays = args.map(({ arrays }) => arrays);
    const id = createHash('sha256').update(`${argumentArrays} ${isCorrelated} ${isNested} ${tree}`).digest('base64url');
    const tables = columnsRead(readTree(tree), catalog);
    const mayRepeat = isCorrelated || isNested;
    this.pushed.set(id, {
      id,
      tree: packTree(tree),
      columns,
      argumentArrays,
      isCorrelated,
      mayRepeat,
      tables,
      steps: stepsOf(query),
    });

    const values = call(functions.canonicalText, builtinTypes.text, [row(args.map(({ value }) => value))]);
    const result = call(functions.pushDown, builtinTypes.int4, [textConstant(id), values]);
    return functionEntry([call(functions.pushedRows, builtinTypes.record, [result], true)], types);
  }

  private candidate(part: Query, owner: Query): Candidate | undefined {
    const { catalog, allowsOpaqueCode, sendsCatalogs, mayStopRecursion, compile } = this.rules;
    const ctes = ctesRead(part, owner);
    const whole = { ...part, cteList: ctes };
    // Results are kept for the length of the statement, and DuckDB does not share Postgres's random seed.
    if (isVolatile(whole, catalog)) return undefined;
    const outputs = outputsOf(whole);
    if (!outputs.every(({ expr }) => isTransferable(typeOf(catalog, expr)))) return undefined;
    const { query, args } = detach(whole, catalog, sendsCatalogs);
    if (!allowsOpaqueCode && callsOpaqueCode(query, catalog)) return undefined;
    const isRecursive = someNode(query, (node) => 'cterecursive' in node && node.cterecursive === true);
    if (isRecursive && mayStopRecursion) return undefined;
    // Grouping reads all its input in either engine.
    if (this.rules.mayStopSeries && !isGrouped(query) && selectsSeries(query, catalog)) return undefined;
    const bridgedCalls = compile(query, outputs.length).sql.bridged.filter((use) => !use.rare).length;
    return {
      query,
      args,
      ctes,
      bridgedCalls,
      isCorrelated: isCorrelated(whole),
      readsTable: readsSyncedTable(query, catalog),
    };
  }
}

function stepsOf(query: Query): string[] {
  const has = (test: (each: Query) => unknown): boolean =>
    someNode(query, (node) => node.kind === 'QUERY' && Boolean(test(node as Query)));
  const steps = {
    filtered: has(({ jointree }) => jointree.quals),
    joined: has(({ jointree: { fromlist } }) => fromlist.length > 1 || fromlist[0]?.kind === 'JOINEXPR'),
    grouped: has(isGrouped),
    sorted: has(({ sortClause }) => sortClause.length),
    limited: has(({ limitCount }) => limitCount),
  };
  return Object.entries(steps).flatMap(([name, isDone]) => (isDone ? [name] : []));
}

function outputsOf({ targetList }: Query): Query['targetList'] {
  return targetList.filter(({ resjunk }) => !resjunk);
}
