/** The parts of Postgres's analysed tree that we read. Kinds and fields carry Postgres's own names. */

type Node<Kind extends string, Fields> = Readonly<{ kind: Kind } & Fields>;
type List<Item> = readonly Item[];

/** The reader cannot tell a name such as `true` from a boolean, so names need `String()`. */
type Name = string | boolean;

export const CommandType = { select: 1 } as const;
export const RteKind = { relation: 0, subquery: 1, join: 2, function: 3, values: 5, cte: 6, group: 9 } as const;
export const SubLinkType = { exists: 0, all: 1, any: 2, expression: 4, array: 6 } as const;
export const ParamKind = { external: 0, sublink: 2 } as const;
export const GroupingSetKind = { empty: 0, simple: 1, rollup: 2, cube: 3, sets: 4 } as const;
export const JoinType = { inner: 0, left: 1, full: 2, right: 3 } as const;
export const XmlOp = { serialize: 6, isDocument: 7 } as const;
export const LimitOption = { count: 0, withTies: 1 } as const;

export type Query = Node<
  'QUERY',
  {
    commandType: number;
    utilityStmt: Readonly<{ kind: string }> | null;
    hasAggs: boolean;
    hasSubLinks: boolean;
    hasWindowFuncs: boolean;
    hasTargetSRFs: boolean;
    hasDistinctOn: boolean;
    rowMarks: object | null;
    cteList: List<CommonTableExpr>;
    rtable: List<RangeTblEntry>;
    jointree: FromExpr;
    targetList: List<TargetEntry>;
    groupClause: List<SortGroupClause>;
    groupDistinct: boolean;
    groupingSets: List<GroupingSet>;
    havingQual: Expr | null;
    windowClause: List<WindowClause>;
    distinctClause: List<SortGroupClause>;
    sortClause: List<SortGroupClause>;
    limitOffset: Expr | null;
    limitCount: Expr | null;
    limitOption: number;
    setOperations: SetOperationStmt | null;
  }
>;

export type CommonTableExpr = Node<
  'COMMONTABLEEXPR',
  { ctename: Name; ctematerialized: number; ctequery: Query; cterecursive: boolean }
>;

type Entry<Kind, Fields> = Node<
  'RANGETBLENTRY',
  { rtekind: Kind; lateral: boolean; alias: object | null; eref: { colnames: List<string> } } & Fields
>;
export type RelationEntry = Entry<
  typeof RteKind.relation,
  { relid: number; inh: boolean; tablesample: TableSampleClause | null; securityQuals?: List<Expr> | null }
>;
export type TableSampleClause = Node<
  'TABLESAMPLECLAUSE',
  { tsmhandler: number; args: List<Expr>; repeatable: Expr | null }
>;
export type FunctionEntry = Entry<
  typeof RteKind.function,
  { functions: List<RangeTblFunction>; funcordinality: boolean }
>;
export type ValuesEntry = Entry<typeof RteKind.values, { values_lists: List<List<Expr> | null> }>;
export type RangeTblEntry =
  | RelationEntry
  | FunctionEntry
  | ValuesEntry
  | Entry<typeof RteKind.subquery, { subquery: Query; security_barrier?: boolean }>
  | Entry<typeof RteKind.join, { joinaliasvars: List<Expr> }>
  | Entry<typeof RteKind.cte, { ctename: Name; ctelevelsup: number; self_reference: boolean }>
  | Entry<typeof RteKind.group, { groupexprs: List<Expr> }>;

export type RangeTblFunction = Node<
  'RANGETBLFUNCTION',
  { funcexpr: Expr; funccolnames: List<string>; funccoltypes: List<number>; funccoltypmods: List<number> }
>;

/** `selectedCols` holds attribute numbers plus this offset. */
export const selectedColumnOffset = 7;
/** The attribute number of `tableoid`. Other system columns are below zero too, and zero is the whole row. */
export const tableOidColumn = -6;
export const ctidColumn = -1;
export type RtePermissionInfo = Node<'RTEPERMISSIONINFO', { relid: number; inh: boolean; selectedCols: List<number> }>;

export type FromExpr = Node<'FROMEXPR', { fromlist: List<FromItem>; quals: Expr | null }>;
export type RangeTblRef = Node<'RANGETBLREF', { rtindex: number }>;
export type JoinExpr = Node<
  'JOINEXPR',
  { rtindex: number; jointype: number; larg: FromItem; rarg: FromItem; quals: Expr | null }
>;
export type FromItem = RangeTblRef | JoinExpr;

export type SetOperationStmt = Node<
  'SETOPERATIONSTMT',
  { op: number; all: boolean; larg: SetOperand; rarg: SetOperand; colTypes: List<number>; colCollations: List<number> }
>;
export type SetOperand = SetOperationStmt | RangeTblRef;

export type TargetEntry = Node<'TARGETENTRY', { expr: Expr; ressortgroupref: number; resjunk: boolean }>;
export type SortGroupClause = Node<
  'SORTGROUPCLAUSE',
  { tleSortGroupRef: number; sortop: number; nulls_first: boolean }
>;
export type GroupingSet = Node<'GROUPINGSET', { variant: number; content: List<GroupingSet | number> }>;
export type WindowClause = Node<
  'WINDOWCLAUSE',
  {
    partitionClause: List<SortGroupClause>;
    orderClause: List<SortGroupClause>;
    frameOptions: number;
    startOffset: Expr | null;
    endOffset: Expr | null;
    winref: number;
  }
>;

export type Var = Node<
  'VAR',
  { varno: number; varattno: number; vartype: number; varcollid: number; varlevelsup: number }
>;
export type Const = Node<
  'CONST',
  { consttype: number; constcollid: number; constlen: number; constvalue: Datum | null }
>;
export type Datum = Readonly<{ length: number; bytes: Uint8Array }>;

type Cast = { arg: Expr; resulttype: number; resultcollid: number };
type Operator = {
  opno: number;
  opfuncid: number;
  opresulttype: number;
  opretset: boolean;
  opcollid: number;
  inputcollid: number;
  args: List<Expr>;
};
export type FuncExpr = Node<
  'FUNCEXPR',
  {
    funcid: number;
    funcresulttype: number;
    funcretset: boolean;
    funccollid: number;
    funcvariadic: boolean;
    inputcollid: number;
    args: List<Expr>;
  }
>;
export type Aggref = Node<
  'AGGREF',
  {
    aggfnoid: number;
    aggtype: number;
    aggcollid: number;
    inputcollid: number;
    aggdirectargs: List<Expr>;
    args: List<TargetEntry>;
    aggorder: List<SortGroupClause>;
    aggdistinct: List<SortGroupClause>;
    aggfilter: Expr | null;
    aggvariadic: boolean;
    aggkind: string;
    agglevelsup: number;
  }
>;
export type GroupingFunc = Node<'GROUPINGFUNC', { refs: List<number>; agglevelsup: number }>;
export type WindowFunc = Node<
  'WINDOWFUNC',
  {
    winfnoid: number;
    wintype: number;
    wincollid: number;
    inputcollid: number;
    args: List<Expr>;
    aggfilter: Expr | null;
    winref: number;
    winagg: boolean;
    ignore_nulls: number;
  }
>;

export type Expr =
  | Var
  | Const
  | FuncExpr
  | Aggref
  | GroupingFunc
  | WindowFunc
  | Node<'PARAM', { paramkind: number; paramid: number; paramtype: number; paramcollid: number }>
  | Node<'OPEXPR', Operator>
  | Node<'DISTINCTEXPR', Operator>
  | Node<'NULLIFEXPR', Operator>
  | Node<'NAMEDARGEXPR', { arg: Expr; name: Name }>
  | Node<'SCALARARRAYOPEXPR', { opno: number; useOr: boolean; inputcollid: number; args: List<Expr> }>
  | Node<'BOOLEXPR', { boolop: 'and' | 'or' | 'not'; args: List<Expr> }>
  | Node<'SUBLINK', { subLinkType: number; testexpr: Expr | null; subselect: Query }>
  | Node<'FIELDSELECT', Cast & { fieldnum: number }>
  | Node<'RELABELTYPE', Cast>
  | Node<'COERCEVIAIO', Cast>
  | Node<'ARRAYCOERCEEXPR', Cast & { elemexpr: Expr; resulttypmod: number }>
  | Node<'COERCETODOMAIN', Cast>
  | Node<'COLLATEEXPR', { arg: Expr; collOid: number }>
  | Node<
      'CASEEXPR',
      {
        casetype: number;
        casecollid: number;
        arg: Expr | null;
        args: List<Readonly<{ expr: Expr; result: Expr }>>;
        defresult: Expr;
      }
    >
  | Node<'CASETESTEXPR', { typeId: number; collation: number }>
  | Node<'ARRAYEXPR', { array_typeid: number; array_collid: number; elements: List<Expr>; multidims: boolean }>
  | Node<'ROWEXPR', { args: List<Expr>; row_typeid: number; colnames: List<string> }>
  | Node<'ROWCOMPAREEXPR', { opnos: List<number>; inputcollids: List<number>; largs: List<Expr>; rargs: List<Expr> }>
  | Node<'COALESCEEXPR', { coalescetype: number; coalescecollid: number; args: List<Expr> }>
  | Node<'MINMAXEXPR', { minmaxtype: number; minmaxcollid: number; op: number; inputcollid: number; args: List<Expr> }>
  | Node<'SQLVALUEFUNCTION', { op: number; type: number; typmod: number }>
  | Node<'NULLTEST', { arg: Expr; nulltesttype: number; argisrow: boolean }>
  | Node<
      'JSONEXPR',
      {
        op: number;
        formatted_expr: Expr | Node<'JSONVALUEEXPR', { formatted_expr: Expr }>;
        path_spec: Expr;
        returning: { typid: number; typmod: number };
        passing_values: List<Expr> | null;
        on_empty: { btype: number } | null;
        on_error: { btype: number } | null;
        wrapper: number;
        omit_quotes: boolean;
        collation: number;
      }
    >
  | Node<'BOOLEANTEST', { arg: Expr; booltesttype: number }>
  | Node<
      'SUBSCRIPTINGREF',
      {
        refexpr: Expr;
        refrestype: number;
        refcollid: number;
        refupperindexpr: List<Expr | null>;
        reflowerindexpr: List<Expr | null>;
      }
    >;

/** The compiler cannot translate these expressions, but it may need to know their types. */
export type UntranslatedExpr =
  | Node<'CONVERTROWTYPEEXPR', { resulttype: number }>
  | Node<'JSONCONSTRUCTOREXPR', { returning: { typid: number }; coercion: Expr | null }>
  | Node<'JSONISPREDICATE', unknown>
  | Node<'XMLEXPR', { op: number }>;

export type ExprOf<Kind extends Expr['kind']> = Extract<Expr, { kind: Kind }>;
