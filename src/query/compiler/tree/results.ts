import { type Catalog, defaultCollation, type Type } from '../../catalog/catalog.ts';
import { at, Unsupported } from '../unsupported.ts';
import { type Expr, type ExprOf, SubLinkType, type UntranslatedExpr, XmlOp } from './nodes.ts';

/** The OIDs of an expression's type, which may be a domain, and of its collation, or 0 if it has none. */
type Declared = readonly [type: number, collation: number];

type AnyExpr = Expr | UntranslatedExpr;

const [boolType, nameType, int4Type, textType, xmlType] = [16, 19, 23, 25, 142];
const cCollation = 950;
const boolean = (): Declared => [boolType, 0];

/** Each kind of node keeps its type and collation in fields of its own. */
const declarations: { readonly [Kind in AnyExpr['kind']]: (node: Extract<AnyExpr, { kind: Kind }>) => Declared } = {
  VAR: (node) => [node.vartype, node.varcollid],
  CONST: (node) => [node.consttype, node.constcollid],
  PARAM: (node) => [node.paramtype, node.paramcollid],
  CASETESTEXPR: (node) => [node.typeId, node.collation],
  AGGREF: (node) => [node.aggtype, node.aggcollid],
  GROUPINGFUNC: () => [int4Type, 0],
  WINDOWFUNC: (node) => [node.wintype, node.wincollid],
  SUBLINK: (node) => (yieldsColumn(node) ? declared(at(node.subselect.targetList, 0).expr) : boolean()),

  FUNCEXPR: (node) => [node.funcresulttype, node.funccollid],
  NAMEDARGEXPR: (node) => declared(node.arg),
  OPEXPR: (node) => [node.opresulttype, node.opcollid],
  NULLIFEXPR: (node) => [node.opresulttype, node.opcollid],
  MINMAXEXPR: (node) => [node.minmaxtype, node.minmaxcollid],
  SQLVALUEFUNCTION: (node) => [node.type, node.type === nameType ? cCollation : 0],
  CASEEXPR: (node) => [node.casetype, node.casecollid],
  COALESCEEXPR: (node) => [node.coalescetype, node.coalescecollid],

  DISTINCTEXPR: boolean,
  ROWCOMPAREEXPR: boolean,
  SCALARARRAYOPEXPR: boolean,
  BOOLEXPR: boolean,
  BOOLEANTEST: boolean,
  NULLTEST: boolean,

  COLLATEEXPR: (node) => [declared(node.arg)[0], node.collOid],
  RELABELTYPE: (node) => [node.resulttype, node.resultcollid],
  COERCEVIAIO: (node) => [node.resulttype, node.resultcollid],
  COERCETODOMAIN: (node) => [node.resulttype, node.resultcollid],
  ARRAYCOERCEEXPR: (node) => [node.resulttype, node.resultcollid],

  ARRAYEXPR: (node) => [node.array_typeid, node.array_collid],
  SUBSCRIPTINGREF: (node) => [node.refrestype, node.refcollid],
  ROWEXPR: (node) => [node.row_typeid, 0],
  FIELDSELECT: (node) => [node.resulttype, node.resultcollid],

  CONVERTROWTYPEEXPR: (node) => [node.resulttype, 0],
  JSONCONSTRUCTOREXPR: (node) => [node.returning.typid, node.coercion ? declared(node.coercion)[1] : 0],
  JSONEXPR: (node) => [node.returning.typid, node.collation],
  JSONISPREDICATE: boolean,
  XMLEXPR: ({ op }) => {
    if (op === XmlOp.serialize) return [textType, defaultCollation];
    return op === XmlOp.isDocument ? boolean() : [xmlType, 0];
  },
};

function yieldsColumn({ subLinkType }: ExprOf<'SUBLINK'>): boolean {
  return subLinkType === SubLinkType.expression || subLinkType === SubLinkType.array;
}

function declared(node: AnyExpr): Declared {
  const read = declarations[node.kind] as ((node: AnyExpr) => Declared) | undefined;
  if (!read) throw new Unsupported(`the expression ${node.kind}`);
  return read(node);
}

/** An expression's type as Postgres sees it. Unlike a compiled value's, it may be a domain or `unknown`. */
export function typeOf(catalog: Catalog, node: Expr): Type {
  if (node.kind === 'COLLATEEXPR' || node.kind === 'NAMEDARGEXPR') return typeOf(catalog, node.arg);
  if (node.kind !== 'SUBLINK' || !yieldsColumn(node)) return catalog.type(declared(node)[0]);
  const column = typeOf(catalog, at(node.subselect.targetList, 0).expr);
  return node.subLinkType === SubLinkType.array ? (column.array ?? column) : column;
}

export function collationOf(node: Expr): number {
  return declared(node)[1];
}
