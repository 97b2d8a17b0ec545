import { type Expr, type ExprOf, LimitOption, type Query, RteKind } from '../../../compiler/tree/nodes.ts';
import { mapChildren, type TreeNode } from '../../../compiler/tree/transform.ts';
import { at } from '../../../compiler/unsupported.ts';
import type { FunctionBody } from './function-bodies.ts';

/** Analyses SQL of our own, given the types of its parameters. */
type Analyse = (sql: string, parameterTypes: readonly number[]) => Query;

/**
 * Builds what replaces a call of a SQL function, with `$1`, `$2`… still in place of the arguments. Postgres analyses a
 * frame that adds the function's strictness and the casts of its result, and the body is then put into that frame. For
 * a strict function of one argument that returns integers, the frames are these, where `$2` stands for the body:
 *
 *     a single expression  CASE WHEN $1 IS NOT NULL THEN $2::integer END
 *     any other query      CASE WHEN $1 IS NOT NULL THEN (SELECT $2 LIMIT 1)::integer END
 *     a set                SELECT c0::integer FROM (SELECT $2) body (c0) WHERE $1 IS NOT NULL
 */
export function callTemplate(body: FunctionBody, analyse: Analyse): Expr | Query | undefined {
  const { query, parameterTypes, columns } = body;
  const types = [...parameterTypes, ...columns.map(({ type }) => type)];
  const placeholders = columns.map((_column, index) => `$${parameterTypes.length + index + 1}`);
  // Unlike IS NOT NULL, this does not look into the fields of a row.
  const tests = body.isStrict ? parameterTypes.map((_type, index) => `$${index + 1} IS DISTINCT FROM NULL`) : [];
  const guard = tests.join(' AND ');

  if (body.returnsSet) {
    const names = columns.map((_column, index) => `c${index}`);
    const list = columns.map(({ cast }, index) => names[index] + cast);
    const rows = `SELECT ${list} FROM (SELECT ${placeholders}) body (${names})`;
    const frame = analyse(guard ? `${rows} WHERE ${guard}` : rows, types);
    return replace(
      frame,
      (node) => 'rtekind' in node && node.rtekind === RteKind.subquery && { ...node, subquery: query },
    );
  }

  const frameAround = (value: string): Expr => {
    const result = value + at(columns, 0).cast;
    return at(analyse(`SELECT ${guard ? `CASE WHEN ${guard} THEN ${result} END` : result}`, types).targetList, 0).expr;
  };
  if (isSingleExpression(query)) {
    const { expr } = at(query.targetList, 0);
    return replace(
      frameAround(`${placeholders}`),
      (node) => 'paramid' in node && node.paramid === types.length && expr,
    );
  }
  if (query.limitCount && query.limitCount.kind !== 'CONST') return undefined;
  const hasOneRow = query.hasAggs && !query.hasTargetSRFs && query.groupClause.length + query.groupingSets.length === 0;
  return replace(frameAround(`(SELECT ${placeholders} LIMIT 1::int8)`), (node) => {
    if (node.kind !== 'SUBLINK') return false;
    const { limitCount } = (node as ExprOf<'SUBLINK'>).subselect;
    return {
      ...node,
      subselect:
        hasOneRow || hasLimitBelowOne(query) ? query : { ...query, limitCount, limitOption: LimitOption.count },
    };
  });
}

function isSingleExpression(query: Query): boolean {
  const lists = [query.rtable, query.cteList, query.groupingSets, query.targetList.slice(1)];
  const clauses = [query.jointree.quals, query.havingQual, query.limitCount, query.limitOffset];
  const hasSpecialCalls = query.hasAggs || query.hasWindowFuncs || query.hasTargetSRFs;
  return !hasSpecialCalls && lists.every(({ length }) => length === 0) && clauses.every((clause) => clause === null);
}

/** Any other constant LIMIT lets the first row through, so `LIMIT 1` can take its place. */
function hasLimitBelowOne({ limitCount }: Query): boolean {
  const datum = limitCount?.kind === 'CONST' ? limitCount.constvalue : null;
  return datum !== null && Buffer.from(datum.bytes).readBigInt64LE() < 1n;
}

/** Replaces the outermost nodes of a frame for which `replacement` returns a node. */
function replace<Frame extends TreeNode>(frame: Frame, replacement: (node: TreeNode) => object | false): Frame {
  return (replacement(frame) as Frame | false) || mapChildren(frame, (child) => replace(child, replacement));
}
