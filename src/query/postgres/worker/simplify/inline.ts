import { defaultCollation } from '../../../catalog/catalog.ts';
import {
  type Expr,
  type FuncExpr,
  type FunctionEntry,
  ParamKind,
  type Query,
  type RangeTblEntry,
  RteKind,
} from '../../../compiler/tree/nodes.ts';
import { collationOf } from '../../../compiler/tree/results.ts';
import { contains, returnsSet } from '../../../compiler/tree/search.ts';
import { mapChildren, someNode, type TreeNode } from '../../../compiler/tree/transform.ts';
import { writeNode } from '../../../compiler/tree/writer.ts';
import { at } from '../../../compiler/unsupported.ts';
import { shiftLevels } from '../../../planner/pushdown/levels.ts';

/** What inlining needs to ask Postgres. */
export interface InlineSource {
  /** What replaces a call of this function, if anything can: an expression, or a query if it returns a set. */
  template(oid: number): { readonly tree: Expr | Query; readonly parameterCount: number } | undefined;
  isVolatile(nodes: readonly TreeNode[]): boolean;
}

/** Nested calls that repeat their arguments grow exponentially. A larger tree than this, in characters, stays a call. */
const maxTreeLength = 500_000;

/**
 * Inlines the SQL functions that `eval_const_expressions` leaves, which are mostly those that read tables. DuckDB can
 * then run all the calls as one join, where Postgres would run a query for each row.
 *
 *     SELECT visits_of(id) FROM accounts
 *     SELECT (SELECT count(*) FROM visits WHERE account_id = accounts.id) FROM accounts
 */
export function inlineFunctions(query: Query, source: InlineSource): Query {
  const visit = (original: TreeNode): TreeNode => {
    const node = mapChildren(original, visit);
    if (node.kind === 'FUNCEXPR') return inlineScalar(node as FuncExpr, source) ?? node;
    if (node.kind !== 'QUERY') return node;
    const inlined = inlineSets(node as Query, source);
    return inlined === original ? inlined : withSubLinkFlag(inlined);
  };
  return visit(query) as Query;
}

function inlineScalar(call: FuncExpr, source: InlineSource): TreeNode | undefined {
  const inlined = call.funcretset ? undefined : expand(call, source);
  return inlined && collationOf(inlined as Expr) === call.funccollid ? inlined : undefined;
}

/** Turns the set-returning functions in a query's FROM clause into subqueries. */
function inlineSets(query: Query, source: InlineSource): Query {
  const rtable = query.rtable.map((entry, index) => {
    if (entry.rtekind !== RteKind.function) return entry;
    // A subquery's whole row is an anonymous record, and a function's has its declared type.
    const isWholeRow = (node: TreeNode): boolean =>
      'varno' in node && node.varno === index + 1 && 'varattno' in node && node.varattno === 0;
    return (someNode(query, isWholeRow) ? undefined : inlineSet(entry, source)) ?? entry;
  });
  return rtable.every((entry, index) => entry === query.rtable[index]) ? query : { ...query, rtable };
}

function inlineSet(entry: FunctionEntry, source: InlineSource): RangeTblEntry | undefined {
  const call = at(entry.functions, 0).funcexpr;
  if (entry.functions.length > 1 || entry.funcordinality || call.kind !== 'FUNCEXPR' || !call.funcretset) {
    return undefined;
  }
  const subquery = expand(call, source) as Query | undefined;
  if (!subquery) return undefined;
  // The template's own subquery entry has all the fields that this version of Postgres gives such an entry.
  const { alias, eref, lateral } = entry;
  return { ...at(subquery.rtable, 0), alias, eref, lateral, subquery } as RangeTblEntry;
}

/** The function's template with the call's arguments in it, unless they would then mean something else. */
function expand(call: FuncExpr, source: InlineSource): TreeNode | undefined {
  const { args, inputcollid } = call;
  const template = inputcollid === 0 || inputcollid === defaultCollation ? source.template(call.funcid) : undefined;
  if (template?.parameterCount !== args.length || args.some(cannotMove) || source.isVolatile(args)) return undefined;
  if (args.some(belongsToItsQuery) && someNode(template.tree, ({ kind }) => kind === 'QUERY')) return undefined;

  const substitute = (node: TreeNode, depth: number): TreeNode => {
    const expression = node as Expr;
    if (expression.kind === 'PARAM' && expression.paramkind === ParamKind.external) {
      return shiftLevels(at(args, expression.paramid - 1), depth);
    }
    if (node.kind !== 'QUERY') return mapChildren(node, (child) => substitute(child, depth));
    return withSubLinkFlag(mapChildren(node as Query, (child) => substitute(child, depth + 1)));
  };
  const expanded = substitute(template.tree, 0);
  return writeNode(expanded).length <= maxTreeLength ? expanded : undefined;
}

/** Whether an argument is a set, is passed by name, or refers to the CASE or the subquery test around the call. */
function cannotMove(argument: Expr): boolean {
  const isBound = (node: Expr): boolean =>
    node.kind === 'CASETESTEXPR' || (node.kind === 'PARAM' && node.paramkind !== ParamKind.external);
  return argument.kind === 'NAMEDARGEXPR' || returnsSet(argument) || contains(argument, isBound);
}

/** Whether an argument holds an aggregate or a window function, which we do not move into a subquery. */
function belongsToItsQuery(argument: Expr): boolean {
  return contains(argument, ({ kind }) => ['AGGREF', 'GROUPINGFUNC', 'WINDOWFUNC'].includes(kind));
}

function withSubLinkFlag(query: Query): Query {
  return { ...query, hasSubLinks: query.hasSubLinks || someNode(query, ({ kind }) => kind === 'SUBLINK') };
}
