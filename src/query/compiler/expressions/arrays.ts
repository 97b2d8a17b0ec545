import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { comparisonKeys } from '../functions/comparison.ts';
import { all, any, raw, type Sql, sql } from '../sql.ts';
import type { Expr, ExprOf } from '../tree/nodes.ts';
import { hasSubquery } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { bridge, collated } from '../values/bridge.ts';
import { elementOf, listOf, mapList } from '../values/composites.ts';
import { constant } from '../values/decode.ts';
import { isColumn, named, share, using } from '../values/sharing.ts';
import { unify } from '../values/unify.ts';
import { type PostgresSql, typed, type Value, withSql } from '../values/value.ts';
import { apply, invoke } from './calls.ts';
import { castByPostgres } from './casts.ts';
import { type ConstantColumn, constantColumns, longArray, longListLength } from './constant-rows.ts';
import { inConstantRows } from './membership.ts';
import type { Compile, Scope } from './scope.ts';
import { strict } from './translation.ts';

export function arrayConstructor(context: Context, type: Type, items: readonly Value[]): Value {
  if (items.length === 0) return constant(context, type, '{}');
  if (items.some((item) => item.type.element)) {
    return bridge(context, { name: 'ARRAY of arrays', type, remote: (pass) => `ARRAY[${items.map(pass)}]` });
  }
  const elements = unify(context, items);
  const list = listOf(type, at(elements, 0), sql`[${elements}]`);
  return list.sql.volatile ? list : { ...list, items };
}

export function arrayCast(node: ExprOf<'ARRAYCOERCEEXPR'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  const array = compile(node.arg, scope);
  const type = context.catalog.type(node.resulttype).base;
  const cast = (subject: Value): Value => compile(node.elemexpr, { ...scope, subject });
  if (array.items) return arrayConstructor(context, type, array.items.map(cast));
  if (array.form.kind === 'list') {
    const shape = cast(withSql(array.form.element, sql`NULL`));
    return listOf(
      type,
      shape,
      mapList(context, array, (item) => cast(item).sql),
    );
  }
  if (node.resulttypmod >= 0) throw new Unsupported('casting a multidimensional array to a sized type');
  return castByPostgres(context, array, type);
}

/** `value op ANY (array)` and `value op ALL (array)`. */
export function quantified(node: ExprOf<'SCALARARRAYOPEXPR'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  const routine = context.catalog.operator(node.opno);
  const left = compile(at(node.args, 0), scope);
  const type = context.type('bool');
  const isMembership = routine.name === (node.useOr ? '=' : '<>');
  const byJoin = (columns: readonly ConstantColumn[] | undefined): Value | undefined => {
    const isListed = inConstantRows(context, [node], [left], columns, false);
    return isListed && typed(context, 'bool', node.useOr ? isListed : sql`(NOT ${isListed})`);
  };
  const long = isMembership ? longArray(context, at(node.args, 1)) : undefined;
  const joined = long && byJoin([long]);
  if (joined) return joined;

  const array = compile(at(node.args, 1), scope);
  const test = (...args: Value[]): Value => invoke(context, { routine, args, type, collation: node.inputcollid });

  const { items } = array;
  if (items) {
    // DuckDB makes a join of an IN list, and so evaluates its operand even in the rows that a CASE skips. Of a short
    // list it makes an OR, which evaluates the operand once for each item.
    const mayRewrite = isColumn(left) || (!left.sql.volatile && context.assumes('eager'));
    const isList = mayRewrite && items.length > 0 && isMembership;
    const listed = isList && items.length > longListLength ? byJoin(constantColumns([items])) : undefined;
    if (listed) return listed;
    const [first, ...rest] = (isList && comparisonKeys(context, routine, [left, ...items], node.inputcollid)) || [];
    if (first) return typed(context, 'bool', sql`(${first} ${raw(node.useOr ? 'IN' : 'NOT IN')} (${rest}))`);
    return share(context, [left, ...items], ([operand = left, ...shared]) =>
      typed(context, 'bool', (node.useOr ? any : all)(shared.map((item) => test(operand, item)))),
    );
  }
  const quantifier = node.useOr ? 'ANY' : 'ALL';
  if (array.form.kind !== 'list') {
    const operand = collated(context, left, node.inputcollid);
    const remote: PostgresSql = (pass) => `${operand(pass)} ${routine.reference} ${quantifier} (${pass(array)})`;
    return bridge(context, { name: `${routine.name} ${quantifier}`, type, remote });
  }
  if (left.sql.volatile) throw new Unsupported(`a volatile value tested against ${quantifier} of an array`);
  const decisive = raw(String(node.useOr));
  const combine = (results: Value): Sql => sql`CASE WHEN list_contains(${results}, ${decisive}) THEN ${decisive}
    WHEN list_count(${results}) = len(${results}) THEN NOT ${decisive} END`;
  const tested = ([operand = left, list = array]: readonly Value[]): Sql => {
    const results = mapList(context, list, (item) => test(operand, item).sql);
    return using(context, withSql(list, results), combine);
  };
  // The body of a lambda cannot hold a subquery, so such an operand is bound to a variable first.
  const isNamed = hasSubquery(at(node.args, 0));
  return typed(context, 'bool', isNamed ? named(context, [left, array], tested) : tested([left, array]));
}

/** `array[i]`, `array[i:j]` and subscripts of jsonb. Postgres evaluates those of multidimensional arrays. */
export function subscript(node: ExprOf<'SUBSCRIPTINGREF'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  const container = compile(node.refexpr, scope);
  const bound = (index: Expr | null): Value | undefined => (index ? compile(index, scope) : undefined);
  const [uppers, lowers] = [node.refupperindexpr.map(bound), node.reflowerindexpr.map(bound)];
  const isSlice = lowers.length > 0;

  if (container.type.name === 'jsonb' && uppers.every((step) => typeof step?.constant === 'string')) {
    const steps = uppers.map((step) => constant(context, context.type('text'), step?.constant ?? null));
    return apply(context, '#>(jsonb,_text)', [container, arrayConstructor(context, context.type('_text'), steps)]);
  }
  if (container.form.kind === 'list' && uppers.length === 1) {
    const number = (text: string): Value => constant(context, context.type('int4'), text);
    const bounds = isSlice ? [lowers[0] ?? number('1'), uppers[0] ?? number('2147483647')] : [required(uppers[0])];
    return share(context, [container, ...bounds], ([list = container, ...shared]) => {
      const [first, last] = [at(shared, 0), shared[1]];
      // DuckDB counts negative subscripts from the end.
      if (!last)
        return withSql(elementOf(container), sql`list_extract(${list}, CASE WHEN ${first} > 0 THEN ${first} END)`);
      return withSql(container, strict(shared, sql`list_slice(${list}, greatest(${first}, 1), greatest(${last}, 0))`));
    });
  }
  const remote: PostgresSql = (pass) => {
    const text = (index: Value | undefined): string => (index ? pass(index) : '');
    const indexes = uppers.map((upper, index) => `[${isSlice ? `${text(lowers[index])}:` : ''}${text(upper)}]`);
    return `(${pass(container)})${indexes.join('')}`;
  };
  return bridge(context, { name: 'subscript', type: context.catalog.type(node.refrestype), remote });
}
