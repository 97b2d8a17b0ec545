/** Makes a part of a statement stand alone, so that DuckDB can run it. What it needs from outside becomes parameters. */

import type { Catalog } from '../../catalog/catalog.ts';
import {
  type CommonTableExpr,
  type Expr,
  type FromExpr,
  type Query,
  type RelationEntry,
  RteKind,
} from '../../compiler/tree/nodes.ts';
import { termsOf } from '../../compiler/tree/search.ts';
import { someNode, type TreeNode } from '../../compiler/tree/transform.ts';
import { writeNode } from '../../compiler/tree/writer.ts';
import { Unsupported } from '../../compiler/unsupported.ts';
import {
  arrayAgg,
  call,
  column,
  columnNames,
  functionEntry,
  parameter,
  relabel,
  row,
  scalarSubquery,
  selectOf,
  subqueryEntry,
  unusedValue,
} from './build.ts';
import { callsOpaqueCode, hasSubLink, isCatalogQuery } from './contents.ts';
import { collect, isEntry, isOwnCte, levelOf, ownColumns, rewrite, shiftLevels } from './levels.ts';
import { isTransferable, valueTypeOf } from './types.ts';

/** An expression that Postgres evaluates before DuckDB runs. */
export interface PushedArgument {
  readonly value: Expr;
  /** Zero for a single parameter. The rows of a catalog come as a record of this many arrays, each a parameter. */
  readonly arrays: number;
}

export interface DetachedQuery {
  readonly query: Query;
  readonly args: readonly PushedArgument[];
}

const unnestFunction = 2331;
const externalParameter = 0;

/**
 * Returns the CTEs of `owner` that a part of it reads. They move with the part, which is only right if nothing else
 * reads them: two evaluations could differ.
 */
export function ctesRead(part: Query, owner: Query): CommonTableExpr[] {
  const count = (roots: readonly TreeNode[], { ctename }: CommonTableExpr): number =>
    collect(roots, (node, depth) => isOwnCte(node, depth, ctename)).length;
  const read: CommonTableExpr[] = [];
  const readers: TreeNode[] = [{ ...part, cteList: [] } as Query];
  // Postgres lists a CTE after those that it reads.
  for (const cte of owner.cteList.toReversed()) {
    if (count(readers, cte) === 0) continue;
    read.unshift(cte);
    readers.push(cte);
  }
  if (read.some((cte) => count(readers, cte) !== count([owner], cte)))
    throw new Unsupported('a CTE with other readers');
  return read;
}

/** With `sendsCatalogs`, the rows of catalog subqueries become parameters too. */
export function detach(part: Query, catalog: Catalog, sendsCatalogs: boolean): DetachedQuery {
  const args: PushedArgument[] = [];
  const parameters = new Map<string, Expr>();
  const nextId = (): number => args.reduce((sum, { arrays }) => sum + (arrays || 1), 1);

  const pass = (value: Expr): Expr => {
    const type = valueTypeOf(catalog, value);
    if (!isTransferable(catalog.type(type.id))) throw new Unsupported('an argument of this type');
    const key = writeNode(value);
    const known = parameters.get(key);
    if (known) return known;
    const created = parameter(nextId(), type);
    parameters.set(key, created);
    args.push({ value, arrays: 0 });
    return created;
  };

  const operands = opaqueOperands(part, catalog);
  const query = rewrite(part, (node, depth) => {
    if (operands.has(node)) return pass(node as Expr);
    if (node.kind === 'PARAM' && 'paramkind' in node && node.paramkind === externalParameter) return pass(node as Expr);
    if (sendsCatalogs && isEntry(node, RteKind.subquery) && isCatalogQuery(node.subquery, catalog)) {
      const { subquery, argument } = sendRows(node.subquery, nextId(), catalog);
      args.push(argument);
      return { ...node, subquery };
    }
    if (levelOf(node) <= depth) return undefined;
    if (node.kind !== 'VAR') throw new Unsupported('an aggregate or a CTE of an outer query');
    return pass(shiftLevels(node as Expr, -depth));
  });
  return { query, args };
}

/**
 * Finds operands such as the call in `WHERE tenant = current_tenant()`, which only Postgres can evaluate and which are
 * the same in every row. Postgres's planner evaluates those too, for its estimates, so doing it early raises no new
 * error. The exception is a condition that another one guards, as in `$1 <> '' AND id = parse($1)`.
 */
function opaqueOperands(part: Query, catalog: Catalog): Set<TreeNode> {
  const conditions = collect<FromExpr>([part], (node) => 'quals' in node).map(({ quals }) => quals);
  const policies = collect<RelationEntry>([part], (node) => isEntry(node, RteKind.relation)).flatMap(
    ({ securityQuals }) => securityQuals ?? [],
  );
  const operandsOf = (clauses: readonly (Expr | null)[]): Expr[] =>
    clauses
      .map((clause) => termsOf(clause, 'and'))
      .filter((terms) => terms.every((term) => ownColumns([term]).length > 0))
      .flat()
      .flatMap((term) => (term.kind === 'OPEXPR' || term.kind === 'SCALARARRAYOPEXPR' ? term.args : []));
  // Policies often say `(SELECT current_tenant())`, and one that stays in Postgres has its whole table copied.
  const operands = [...operandsOf(conditions).filter((operand) => !hasSubLink(operand)), ...operandsOf(policies)];
  const isFixed = (operand: Expr): boolean =>
    !someNode(operand, (node) => levelOf(node) >= 0 || node.kind === 'RANGETBLENTRY');
  return new Set(operands.filter((operand) => isFixed(operand) && callsOpaqueCode(operand, catalog)));
}

/**
 * Sends the rows of a catalog subquery to DuckDB, one array for each column:
 *
 *     Postgres evaluates  (SELECT ROW(array_agg(a), array_agg(b)) FROM (subquery) s)
 *     DuckDB reads        SELECT a, b FROM ROWS FROM (unnest($1), unnest($2)) s (a, b)
 */
function sendRows(source: Query, firstId: number, catalog: Catalog): { subquery: Query; argument: PushedArgument } {
  const outputs = source.targetList.filter(({ resjunk }) => !resjunk).map(({ expr }) => expr);
  const used = [...outputs.keys()].filter((index) => outputs[index] !== unusedValue);
  // Without a column, the number of rows still counts.
  const values =
    used.length > 0
      ? used.map((index) => column(1, index + 1, valueTypeOf(catalog, outputs[index] as Expr)))
      : [unusedValue];
  const columns = values.map((value, index) => {
    const declared = valueTypeOf(catalog, value);
    const { base } = catalog.type(declared.id);
    if (!base.array || base.name === 'record' || !isTransferable(base))
      throw new Unsupported('a catalog column of this type');
    const type = { ...declared, id: base.id, modifier: -1 };
    return {
      gathered: arrayAgg(relabel(value, type), type, base.array.id),
      unnested: call(unnestFunction, base.id, [parameter(firstId + index, { ...type, id: base.array.id })], true),
      read: column(1, index + 1, type),
    };
  });
  const gather = selectOf(
    [row(columns.map(({ gathered }) => gathered))],
    subqueryEntry(source, columnNames(outputs.length)),
  );
  const list = outputs.map((_output, index) => columns[used.indexOf(index)]?.read ?? unusedValue);
  return {
    subquery: { ...selectOf(list, functionEntry(columns.map(({ unnested }) => unnested))), hasSubLinks: false },
    argument: { value: scalarSubquery({ ...gather, hasAggs: true }), arrays: columns.length },
  };
}
