import type { Catalog, Type } from '../../catalog/catalog.ts';
import { type Expr, type FuncExpr, SubLinkType } from '../../compiler/tree/nodes.ts';
import { collationOf, typeOf } from '../../compiler/tree/results.ts';
import { at } from '../../compiler/unsupported.ts';
import { builtinTypes, type ValueType } from './build.ts';

/** The fields in which the simpler kinds of node keep their type modifier. */
const modifierFields = ['vartypmod', 'consttypmod', 'paramtypmod', 'resulttypmod', 'reftypmod', 'typmod'];

/** The values of `funcformat` for an explicit and an implicit cast. */
const castFormats = [1, 2];

export function valueTypeOf(catalog: Catalog, node: Expr): ValueType {
  return { id: typeOf(catalog, node).id, modifier: modifierOf(node), collation: collationOf(node) };
}

/** Whether Postgres can read a value of this type back from its text. It cannot for an anonymous record, for example. */
export function isTransferable(type: Type): boolean {
  const { name, attributes, array } = (type.base.element ?? type).base;
  if (type.name === 'unknown' || name === 'cstring') return false;
  return array !== undefined && (name !== 'record' || attributes !== undefined);
}

/** Follows Postgres's `exprTypmod`. PL/pgSQL's RETURN QUERY refuses a column whose modifier is not the declared one. */
function modifierOf(node: Expr): number {
  switch (node.kind) {
    case 'FUNCEXPR':
      return castModifier(node);
    case 'COLLATEEXPR':
      return modifierOf(node.arg);
    case 'NULLIFEXPR':
      return modifierOf(at(node.args, 0));
    case 'CASEEXPR':
      return commonModifier([node.defresult, ...node.args.map(({ result }) => result)]);
    case 'COALESCEEXPR':
    case 'MINMAXEXPR':
      return commonModifier(node.args);
    case 'ARRAYEXPR':
      return commonModifier(node.elements);
    case 'SUBLINK': {
      const yieldsColumn = node.subLinkType === SubLinkType.expression || node.subLinkType === SubLinkType.array;
      return yieldsColumn ? modifierOf(at(node.subselect.targetList, 0).expr) : -1;
    }
    default: {
      // The SQL/JSON expressions keep it in their RETURNING clause.
      const holder = ('returning' in node ? node.returning : node) as Record<string, number>;
      return holder[modifierFields.find((name) => name in holder) ?? ''] ?? -1;
    }
  }
}

/** A cast to a sized type, such as `numeric(x, 655366)`, has the modifier as its second argument. */
function castModifier(node: FuncExpr): number {
  const [, modifier] = node.args;
  const isCast = 'funcformat' in node && castFormats.includes(Number(node.funcformat));
  if (!isCast || modifier?.kind !== 'CONST' || modifier.consttype !== builtinTypes.int4) return -1;
  return modifier.constvalue ? Buffer.from(modifier.constvalue.bytes).readInt32LE() : -1;
}

function commonModifier(nodes: readonly Expr[]): number {
  const [first = -1, ...others] = nodes.map(modifierOf);
  return others.every((modifier) => modifier === first) ? first : -1;
}
