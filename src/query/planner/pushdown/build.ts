/**
 * Builds nodes for Postgres's planner. `stringToNode` expects every field, in the order of the C struct, so these
 * nodes have more fields than the compiler's types declare.
 */

import {
  CommandType,
  type Expr,
  type FuncExpr,
  type Query,
  type RangeTblEntry,
  type RangeTblRef,
  RteKind,
  SubLinkType,
  type TargetEntry,
  type Var,
} from '../../compiler/tree/nodes.ts';
import { listTags, readNode } from '../../compiler/tree/reader.ts';
import type { TreeNode } from '../../compiler/tree/transform.ts';

/** The type, the type modifier and the collation of a value. */
export interface ValueType {
  readonly id: number;
  readonly modifier: number;
  readonly collation: number;
}

/** `varnullingrels` has the indexes of the outer joins and the grouping sets that may make a column null. */
export type NullableVar = Var & { readonly varnullingrels: readonly number[] };

export const builtinTypes = { bool: 16, int4: 23, text: 25, record: 2249 } as const;
const arrayAggFunction = 2335;
const resultEntryKind = 8;

const emptyQuery = readNode<Query>(`{QUERY :commandType ${CommandType.select} :querySource 0 :canSetTag true
  :utilityStmt <> :resultRelation 0 :hasAggs false :hasWindowFuncs false :hasTargetSRFs false :hasSubLinks true
  :hasDistinctOn false :hasRecursive false :hasModifyingCTE false :hasForUpdate false :hasRowSecurity false
  :hasGroupRTE false :isReturn false :cteList <> :rtable <> :rteperminfos <> :jointree {FROMEXPR :fromlist <> :quals <>}
  :mergeActionList <> :mergeTargetRelation 0 :mergeJoinCondition <> :targetList <> :override 0 :onConflict <>
  :returningOldAlias <> :returningNewAlias <> :returningList <> :groupClause <> :groupDistinct false :groupingSets <>
  :havingQual <> :windowClause <> :distinctClause <> :sortClause <> :limitOffset <> :limitCount <> :limitOption 0
  :rowMarks <> :setOperations <> :constraintDeps <> :withCheckOptions <> :stmt_location -1 :stmt_len -1}`);

/** Takes the place of a column that nothing reads. */
export const unusedValue: Expr = readNode(`{CONST :consttype ${builtinTypes.bool} :consttypmod -1 :constcollid 0
  :constlen 1 :constbyval true :constisnull true :location -1 :constvalue <>}`);

export const bigintOne: Expr = readNode(`{CONST :consttype 20 :consttypmod -1 :constcollid 0 :constlen 8
  :constbyval true :constisnull false :location -1 :constvalue 8 [ 1 0 0 0 0 0 0 0 ]}`);

/** Takes the place of a FROM item that has moved, so that the others keep their indexes. */
export const unusedEntry: RangeTblEntry = entry([], { rtekind: resultEntryKind });

/** Builds `SELECT columns FROM item`, or a select without FROM. */
export function selectOf(columns: readonly Expr[], item?: RangeTblEntry): Query {
  const jointree = { ...emptyQuery.jointree, fromlist: item ? [entryReference(1)] : [] };
  const targetList = columns.map((expr, index) => target(expr, index + 1));
  return { ...emptyQuery, rtable: item ? [item] : [], jointree, targetList };
}

export function target(expr: Expr, resno: number, ressortgroupref = 0): TargetEntry {
  const fields = { expr, resno, resname: null, ressortgroupref, resorigtbl: 0, resorigcol: 0, resjunk: false };
  return node('TARGETENTRY', fields);
}

export function entryReference(rtindex: number): RangeTblRef {
  return { kind: 'RANGETBLREF', rtindex };
}

export function subqueryEntry(subquery: Query, names: readonly string[]): RangeTblEntry {
  const view = { security_barrier: false, relid: 0, inh: false, relkind: null, rellockmode: 0, perminfoindex: 0 };
  return entry(names, { rtekind: RteKind.subquery, subquery, ...view });
}

/** Builds `ROWS FROM (calls)`. A single call that returns records has its columns' types in `definitions`. */
export function functionEntry(calls: readonly FuncExpr[], definitions: readonly ValueType[] = []): RangeTblEntry {
  const list = (tag: string, field: keyof ValueType): number[] | null =>
    definitions.length > 0
      ? tagged(
          tag,
          definitions.map((each) => each[field]),
        )
      : null;
  const functions = calls.map((funcexpr) =>
    node('RANGETBLFUNCTION', {
      funcexpr,
      funccolcount: definitions.length || 1,
      funccolnames: columnNames(definitions.length),
      funccoltypes: list('o', 'id') ?? [],
      funccoltypmods: list('i', 'modifier') ?? [],
      funccolcollations: list('o', 'collation'),
      funcparams: tagged('b', []),
    }),
  );
  const names = columnNames(definitions.length || calls.length);
  return entry(names, { rtekind: RteKind.function, functions, funcordinality: false });
}

export function columnNames(count: number): string[] {
  return Array.from({ length: count }, (_, index) => `c${index + 1}`);
}

export function column(varno: number, varattno: number, type: ValueType, varlevelsup = 0): Var {
  const typed = { vartype: type.id, vartypmod: type.modifier, varcollid: type.collation };
  const origin = { varreturningtype: 0, varnosyn: varno, varattnosyn: varattno, location: -1 };
  return node('VAR', { varno, varattno, ...typed, varnullingrels: tagged('b', []), varlevelsup, ...origin });
}

export function nullingIndexes(variable: Var): readonly number[] {
  return (variable as NullableVar).varnullingrels;
}

export function nulledBy(variable: Var, indexes: readonly number[]): NullableVar {
  return { ...variable, varnullingrels: tagged('b', indexes) };
}

export function parameter(paramid: number, { id, modifier, collation }: ValueType): Expr {
  const typed = { paramtype: id, paramtypmod: modifier, paramcollid: collation };
  return node('PARAM', { paramkind: 0, paramid, ...typed, location: -1 });
}

/** Gives a value another type of the same layout. Unlike a cast to a domain, it checks no constraint. */
export function relabel(arg: Expr, { id, modifier, collation }: ValueType): Expr {
  const typed = { resulttype: id, resulttypmod: modifier, resultcollid: collation };
  return node('RELABELTYPE', { arg, ...typed, relabelformat: 2, location: -1 });
}

export function call(funcid: number, funcresulttype: number, args: readonly Expr[], funcretset = false): FuncExpr {
  const options = { funcvariadic: false, funcformat: 0, funccollid: 0, inputcollid: 0 };
  return node('FUNCEXPR', { funcid, funcresulttype, funcretset, ...options, args, location: -1 });
}

export function textConstant(text: string): Expr {
  const bytes = Buffer.from(`....${text}`);
  // The header has the whole length in its upper 30 bits.
  bytes.writeUInt32LE(bytes.length << 2);
  const typed = { consttype: builtinTypes.text, consttypmod: -1, constcollid: 0, constlen: -1, constbyval: false };
  const constvalue = { length: bytes.length, bytes: [...bytes] };
  return node('CONST', { ...typed, constisnull: false, location: -1, constvalue });
}

export function row(args: readonly Expr[]): Expr {
  const colnames = columnNames(args.length);
  return node('ROWEXPR', { args, row_typeid: builtinTypes.record, row_format: 2, colnames, location: -1 });
}

export function arrayAgg(argument: Expr, { id, collation }: ValueType, arrayType: number): Expr {
  return node('AGGREF', {
    ...{ aggfnoid: arrayAggFunction, aggtype: arrayType, aggcollid: collation, inputcollid: collation },
    ...{ aggtranstype: 0, aggargtypes: tagged('o', [id]), aggdirectargs: [], args: [target(argument, 1)] },
    ...{ aggorder: [], aggdistinct: [], aggfilter: null, aggstar: false, aggvariadic: false, aggkind: 'n' },
    ...{ aggpresorted: false, agglevelsup: 0, aggsplit: 0, aggno: -1, aggtransno: -1, location: -1 },
  });
}

export function scalarSubquery(subselect: Query): Expr {
  const fields = { subLinkType: SubLinkType.expression, subLinkId: 0, testexpr: null, operName: null, subselect };
  return node('SUBLINK', { ...fields, location: -1 });
}

/** Joins conditions with AND. Null stands for no condition. */
export function conjunction(args: readonly Expr[]): Expr | null {
  return args.length > 1 ? node<Expr>('BOOLEXPR', { boolop: 'and', args, location: -1 }) : (args[0] ?? null);
}

function entry(colnames: readonly string[], fields: object): RangeTblEntry {
  const eref = node('ALIAS', { aliasname: 'pushdown', colnames });
  return node('RANGETBLENTRY', { alias: null, eref, ...fields, lateral: false, inFromCl: true, securityQuals: null });
}

function tagged(tag: string, numbers: readonly number[]): number[] {
  const list = [...numbers];
  listTags.set(list, tag);
  return list;
}

function node<Built extends TreeNode>(kind: string, fields: object): Built {
  return { kind, ...fields } as Built;
}
