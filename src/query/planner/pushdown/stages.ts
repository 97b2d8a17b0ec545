/**
 * Cuts one query in two between the stages of its evaluation. DuckDB runs the earlier stages, and Postgres the later.
 * If only `xmlelement` lacks a translation:
 *
 *     SELECT xmlelement(NAME n, count(*)) FROM t WHERE p GROUP BY k ORDER BY k LIMIT 3
 *     DuckDB    SELECT count(*) FROM t WHERE p GROUP BY k ORDER BY k LIMIT 3
 *     Postgres  SELECT xmlelement(NAME n, c1) FROM those rows
 */

import { type Expr, LimitOption, type Query, RteKind, type TargetEntry } from '../../compiler/tree/nodes.ts';
import { isGrouped } from '../../compiler/tree/search.ts';
import { mapChildren, type TreeNode } from '../../compiler/tree/transform.ts';
import { entryReference, target } from './build.ts';
import { hasFinalClauses, readsSyncedTable } from './contents.ts';
import { entriesWhere, withoutEntries } from './entries.ts';
import { collect, isOwnColumn, isQuery, levelOf, ownColumns } from './levels.ts';
import { Outputs } from './outputs.ts';
import type { Candidate, Subqueries } from './subqueries.ts';

/** The stages in the order of evaluation. `final` is DISTINCT, ORDER BY and LIMIT, and `all` adds the select list. */
const Stage = { from: 0, groups: 1, having: 2, windows: 3, final: 4, all: 5 } as const;

/** For each stage, the fields of a query that lacks it. */
const absent: readonly (Partial<Query> & { readonly hasGroupRTE?: false })[] = [
  { setOperations: null },
  { hasAggs: false, hasGroupRTE: false, groupClause: [], groupDistinct: false, groupingSets: [] },
  { havingQual: null },
  { hasWindowFuncs: false, windowClause: [] },
  {
    hasDistinctOn: false,
    distinctClause: [],
    sortClause: [],
    limitOffset: null,
    limitCount: null,
    limitOption: LimitOption.count,
  },
  { hasTargetSRFs: false },
];

/** The expressions that may be computed in DuckDB although the expression around them is not. */
const separableKinds = ['FUNCEXPR', 'OPEXPR', 'COERCEVIAIO', 'SUBLINK', 'CASEEXPR', 'COALESCEEXPR'];

/** The types whose values may be far larger than what a query computes from them. */
const wideTypes = ['text', 'varchar', 'bytea', 'json', 'jsonb', 'hstore', 'tsvector', 'vector', 'anyarray'];

/** Pushes down as many stages as DuckDB can run. Returns undefined if it cannot run even all of FROM and WHERE. */
export function pushStages(query: Query, subqueries: Subqueries, isSubquery: boolean): Query | undefined {
  for (const last of stagesOf(query, isSubquery)) {
    const cut = new Cut(query, last, subqueries, isSubquery);
    const plain = cut.divide(() => false);
    if (!plain?.candidate.readsTable) continue;
    const { top, candidate } =
      (last < Stage.all && cut.divide((node) => cut.isWorthPushing(node, plain.candidate))) || plain;
    const cteList = top.cteList.filter((cte) => !candidate.ctes.includes(cte));
    return { ...top, cteList, rtable: [...top.rtable, subqueries.push(candidate)] };
  }
  return undefined;
}

/** Lists the stages after which a query can be cut, from the last to the first. */
function stagesOf(query: Query, isSubquery: boolean): number[] {
  // An aggregate of this query that is written inside a subquery cannot be separated from that subquery.
  const hasInnerAggregate = collect([query], (node, depth) => depth > 0 && isAggregate(node, depth)).length > 0;
  const later = [
    // Postgres expands the sets in a select list before it sorts and limits.
    hasFinalClauses(query) && !query.hasTargetSRFs && Stage.final,
    query.hasWindowFuncs && Stage.windows,
    query.havingQual !== null && Stage.having,
    isGrouped(query) && Stage.groups,
  ];
  // In an operand of a set operation, Postgres's plan decides whether DISTINCT ON runs before the sets are expanded.
  const dependsOnPlan = isSubquery && query.hasDistinctOn && query.hasTargetSRFs;
  return [
    ...(dependsOnPlan ? [] : [Stage.all]),
    ...(hasInnerAggregate ? [] : later.filter((stage) => stage !== false)),
    Stage.from,
  ];
}

/** One query, and the last of its stages that goes to DuckDB. */
class Cut {
  /** The range table entries that go to DuckDB. The one for GROUP BY goes with its stage. */
  private readonly moved: ReadonlySet<number>;

  constructor(
    private readonly query: Query,
    private readonly last: number,
    private readonly subqueries: Subqueries,
    private readonly isSubquery: boolean,
  ) {
    this.moved = entriesWhere(query, ({ rtekind }) => last >= Stage.groups || rtekind !== RteKind.group);
  }

  /** Besides the values that only DuckDB's stages can give, it computes the expressions that `isChosen` accepts. */
  divide(isChosen: (node: Expr) => boolean): { top: Query; candidate: Candidate } | undefined {
    const { query, last } = this;
    const outputs = new Outputs(query.rtable.length + 1, this.subqueries.catalog);
    const replace = (node: TreeNode, depth = 0, isConditional = false): TreeNode => {
      if (isOwnColumn(node, depth) && this.moved.has(node.varno))
        return outputs.read({ ...node, varlevelsup: 0 }, { depth });
      const mayChoose = depth === 0 && (!isConditional || node.kind === 'SUBLINK');
      if ((depth === 0 && this.isComputedBelow(node)) || (mayChoose && isChosen(node as Expr)))
        return outputs.read(node as Expr);
      const skips = isConditional || maySkipOperands(node);
      return mapChildren(node, (child) => replace(child, depth + Number(isQuery(child)), skips));
    };
    const pushedKeys = last >= Stage.final ? keysOf(query) : new Set();
    const replaceTarget = (entry: TargetEntry, index: number): TargetEntry => {
      const { expr, ressortgroupref: key } = entry;
      const isWhole = expr.kind !== 'CONST' && (last === Stage.all || pushedKeys.has(key));
      const renumbered = { ...entry, resno: index + 1 };
      return { ...renumbered, expr: isWhole ? outputs.read(expr, { key }) : (replace(expr) as Expr) };
    };

    const rest = this.laterStages(outputs.index);
    const top = {
      ...rest,
      rtable: rest.rtable.map((entry) => replace(entry) as typeof entry),
      jointree: replace(rest.jointree) as Query['jointree'],
      havingQual: rest.havingQual && (replace(rest.havingQual) as Expr),
      targetList: rest.targetList.map(replaceTarget),
    };
    const candidate = this.subqueries.examine(this.earlierStages(outputs.targetList), query);
    return candidate && { top, candidate };
  }

  /**
   * Whether DuckDB should compute an expression that Postgres could compute too. That pays for a correlated subquery,
   * which DuckDB turns into a join, and for a function of wide values, which then need not be handed over.
   */
  isWorthPushing(node: Expr, plain: Candidate): boolean {
    if (!separableKinds.includes(node.kind)) return false;
    const { catalog } = this.subqueries;
    const columns = ownColumns([node]);
    const joinsTable = columns.length > 0 && readsSyncedTable(node, catalog);
    if (!joinsTable && !columns.some(({ vartype }) => wideTypes.includes(catalog.type(vartype).base.name)))
      return false;
    const candidate = this.subqueries.examine(this.earlierStages([target(node, 1)]), this.query);
    return candidate !== undefined && (joinsTable || candidate.bridgedCalls <= plain.bridgedCalls);
  }

  private isComputedBelow(node: TreeNode): boolean {
    return (
      (this.last >= Stage.groups && isAggregate(node, 0)) || (this.last >= Stage.windows && node.kind === 'WINDOWFUNC')
    );
  }

  /** Returns DuckDB's query. The keys that it sorts and groups by follow the outputs as hidden columns. */
  private earlierStages(outputs: readonly TargetEntry[]): Query {
    const { query, last, moved } = this;
    const part: Query = Object.assign({}, query, ...absent.slice(last + 1));
    const keys = keysOf(part);
    const hidden = query.targetList
      .filter(({ ressortgroupref: key }) => keys.has(key) && !outputs.some((each) => each.ressortgroupref === key))
      .map((entry) => ({ ...entry, resjunk: true }));
    // HAVING alone makes one group of all rows, also when it stays behind.
    const hasAggs = last >= Stage.groups && isGrouped(query);
    const kept = entriesWhere(query, (_entry, index) => !moved.has(index));
    return withoutEntries({ ...part, hasAggs, targetList: [...outputs, ...hidden] }, kept);
  }

  /** Returns Postgres's query, whose expressions still refer to the FROM items that have moved. */
  private laterStages(index: number): Query {
    const { query, last } = this;
    const rest: Query = Object.assign({}, withoutEntries(query, this.moved), ...absent.slice(0, last + 1));
    const filtersGroups = last === Stage.groups;
    const top = {
      ...rest,
      hasSubLinks: true,
      jointree: {
        ...query.jointree,
        fromlist: [entryReference(index)],
        quals: filtersGroups ? query.havingQual : null,
      },
      havingQual: filtersGroups ? null : rest.havingQual,
      // Sorting sorted rows is cheap, and lets the planner of the outer query rely on their order.
      sortClause: this.isSubquery ? query.sortClause : rest.sortClause,
    };
    const keys = keysOf(top);
    return {
      ...top,
      targetList: query.targetList.filter((entry) => !entry.resjunk || keys.has(entry.ressortgroupref)),
    };
  }
}

/** Returns the `ressortgroupref` of each select list entry that a query sorts, groups or partitions by. */
function keysOf({ groupClause, windowClause, distinctClause, sortClause }: Query): Set<number> {
  const ofWindows = windowClause.flatMap(({ partitionClause, orderClause }) => [...partitionClause, ...orderClause]);
  return new Set([...groupClause, ...ofWindows, ...distinctClause, ...sortClause].map((each) => each.tleSortGroupRef));
}

function isAggregate(node: TreeNode, depth: number): boolean {
  return 'agglevelsup' in node && levelOf(node) === depth;
}

/** Whether Postgres may leave some of a node's operands unevaluated, in which case their errors are not due. */
function maySkipOperands(node: TreeNode): boolean {
  return (
    ['CASEEXPR', 'COALESCEEXPR', 'BOOLEXPR'].includes(node.kind) || ('aggfilter' in node && node.aggfilter !== null)
  );
}
