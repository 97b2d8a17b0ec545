import { defaultCollation, type Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { comparisonKeys } from '../functions/comparison.ts';
import { currentTimestamp } from '../functions/datetime.ts';
import { all, any, join, raw, type Sql, sql } from '../sql.ts';
import { type Expr, type ExprOf, type FuncExpr, ParamKind } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { hasOuterColumn } from '../tree/search.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { bridge, collated, selectField } from '../values/bridge.ts';
import { fieldsOf, rowOf } from '../values/composites.ts';
import { constant } from '../values/decode.ts';
import { isDatetime, type RowField } from '../values/form.ts';
import { isOwnKey, losesSignOfZero } from '../values/keys.ts';
import { share, using } from '../values/sharing.ts';
import { choice, unify } from '../values/unify.ts';
import { struct, typed, type Value, withSql } from '../values/value.ts';
import { castDatetime } from '../values/zones.ts';
import { arrayCast, arrayConstructor, quantified, subscript } from './arrays.ts';
import { type Invocation, invoke } from './calls.ts';
import { castByPostgres, castThroughText, relabel } from './casts.ts';
import { booleanExpression, caseExpression, coalesce } from './conditionals.ts';
import { introspect } from './introspection.ts';
import { jsonQuery } from './json-query.ts';
import { listOfRows } from './membership.ts';
import { ancestor, type Scope } from './scope.ts';
import { sublink } from './sublinks.ts';

type Handlers = { readonly [Kind in Expr['kind']]: (node: ExprOf<Kind>, scope: Scope) => Value };

export function compile(node: Expr, scope: Scope): Value {
  const handler = handlers[node.kind] as ((node: Expr, scope: Scope) => Value) | undefined;
  if (!handler) throw new Unsupported(node.kind.startsWith('JSON') ? 'SQL/JSON syntax' : `the expression ${node.kind}`);
  return handler(node, scope);
}

const booleanTests = ['IS TRUE', 'IS NOT TRUE', 'IS FALSE', 'IS NOT FALSE', 'IS NULL', 'IS NOT NULL'];

const handlers: Handlers = {
  VAR: (node, scope) => ancestor(scope, node.varlevelsup).column(node.varno, node.varattno),
  CONST: (node, { context }) =>
    constant(context, baseType(context, node.consttype), context.environment.constant(node)),
  PARAM: (node, { context, tested }) =>
    node.paramkind === ParamKind.sublink
      ? required(tested).column(node.paramid - 1)
      : constant(context, baseType(context, node.paramtype), context.environment.parameters[node.paramid - 1] ?? null),
  CASETESTEXPR: (_node, scope) => required(scope.subject),
  AGGREF: (node, scope) => required(ancestor(scope, node.agglevelsup).aggregate)(node),
  GROUPINGFUNC: (node, scope) => required(ancestor(scope, node.agglevelsup).aggregate)(node),
  WINDOWFUNC: (node, scope) => required(scope.window)(node),
  SUBLINK: (node, scope) => sublink(node, scope, compile),

  FUNCEXPR: functionCall,
  NAMEDARGEXPR: (node, scope) => compile(node.arg, scope),
  OPEXPR: (node, scope) =>
    node.opretset ? functionCall(asFunction(node), scope) : invoke(scope.context, operatorCall(node, scope)),
  DISTINCTEXPR: distinct,
  NULLIFEXPR: nullIf,
  ROWCOMPAREEXPR: rowComparison,
  MINMAXEXPR: extreme,
  SQLVALUEFUNCTION: valueFunction,

  BOOLEXPR: (node, scope) => listOfRows(node, scope, compile) ?? booleanExpression(node, scope, compile),
  BOOLEANTEST: (node, scope) =>
    typed(scope.context, 'bool', sql`(${compile(node.arg, scope)} ${raw(at(booleanTests, node.booltesttype))})`),
  NULLTEST: nullTest,
  CASEEXPR: (node, scope) => caseExpression(node, scope, compile),
  COALESCEEXPR: (node, scope) => coalesce(node, scope, compile),

  COLLATEEXPR: (node, scope) => compile(node.arg, scope),
  RELABELTYPE: (node, scope) =>
    relabel(scope.context, compile(node.arg, scope), baseType(scope.context, node.resulttype)),
  COERCEVIAIO: (node, scope) =>
    castThroughText(scope.context, compile(node.arg, scope), baseType(scope.context, node.resulttype)),
  COERCETODOMAIN: (node, scope) =>
    castByPostgres(scope.context, compile(node.arg, scope), scope.context.catalog.type(node.resulttype)),

  ARRAYEXPR: (node, scope) =>
    arrayConstructor(scope.context, baseType(scope.context, node.array_typeid), compileAll(node.elements, scope)),
  ARRAYCOERCEEXPR: (node, scope) => arrayCast(node, scope, compile),
  SCALARARRAYOPEXPR: (node, scope) => quantified(node, scope, compile),
  SUBSCRIPTINGREF: (node, scope) => subscript(node, scope, compile),
  JSONEXPR: (node, scope) => jsonQuery(node, scope, compile),
  ROWEXPR: rowConstructor,
  FIELDSELECT: fieldSelection,
};

export function compileAll(nodes: readonly Expr[], scope: Scope): Value[] {
  return nodes.map((node) => compile(node, scope));
}

function baseType(context: Context, id: number): Type {
  return context.catalog.type(id).base;
}

export function functionInvocation(node: FuncExpr, scope: Scope): Invocation {
  return {
    routine: scope.context.catalog.routine(node.funcid),
    args: compileAll(node.args, scope),
    type: baseType(scope.context, node.funcresulttype),
    collation: node.inputcollid,
    variadic: node.funcvariadic,
    names: node.args.map((arg) => (arg.kind === 'NAMEDARGEXPR' ? String(arg.name) : undefined)),
  };
}

function functionCall(node: FuncExpr, scope: Scope): Value {
  if (!node.funcretset)
    return introspect(node, scope, compile) ?? invoke(scope.context, functionInvocation(node, scope));
  if (scope.element) return scope.element(node);
  const { name } = scope.context.catalog.routine(node.funcid);
  throw new Unsupported(`${name}() inside another set-returning function`);
}

/** Rewrites an operator as a call of the function that implements it. */
function asFunction({ opfuncid, opresulttype, opretset, opcollid, inputcollid, args }: OperatorNode): FuncExpr {
  const result = { funcresulttype: opresulttype, funcretset: opretset, funccollid: opcollid };
  return { kind: 'FUNCEXPR', funcid: opfuncid, funcvariadic: false, inputcollid, args, ...result };
}

type OperatorNode = ExprOf<'OPEXPR' | 'DISTINCTEXPR' | 'NULLIFEXPR'>;

function operatorCall(node: OperatorNode, scope: Scope): Invocation {
  const { context } = scope;
  const type = node.kind === 'OPEXPR' ? baseType(context, node.opresulttype) : context.type('bool');
  const routine = context.catalog.operator(node.opno);
  return { routine, args: compileAll(node.args, scope), type, collation: node.inputcollid };
}

function distinct(node: OperatorNode, scope: Scope): Value {
  const { context } = scope;
  const equals = operatorCall(node, scope);
  const keys = comparisonKeys(context, equals.routine, equals.args, equals.collation);
  if (keys && !hasOuterColumn(node)) return typed(context, 'bool', sql`(${join(keys, ' IS DISTINCT FROM ')})`);
  if (keys) {
    // DuckDB fails to plan a subquery that tests one outer column with both `=` and IS NOT DISTINCT FROM. Inside
    // structs, `<>` takes two nulls for equal, and its negation is still a condition for a hash join.
    const structs = keys.map((key) => struct([key]));
    return typed(context, 'bool', sql`(${join(structs, ' <> ')})`);
  }
  return share(context, equals.args, (args) => {
    const nulls = args.map((arg) => sql`(${arg} IS NULL)`);
    const differs = sql`CASE WHEN ${any(nulls)} THEN NOT ${all(nulls)} ELSE NOT ${invoke(context, { ...equals, args })} END`;
    return typed(context, 'bool', differs);
  });
}

function nullIf(node: OperatorNode, scope: Scope): Value {
  const { context } = scope;
  const equals = operatorCall(node, scope);
  return share(context, equals.args, (args) => {
    const isEqual = invoke(context, { ...equals, args });
    return choice(context, [at(args, 0)], (value) => sql`CASE WHEN ${isEqual} THEN NULL ELSE ${value} END`);
  });
}

/** Compares rows field by field: `(a, b) < (c, d)` becomes `CASE WHEN a = c THEN b < d ELSE a < c END`. */
function rowComparison(node: ExprOf<'ROWCOMPAREEXPR'>, scope: Scope): Value {
  const { context } = scope;
  const pairs = node.opnos.map((id, index) => {
    const operator = context.catalog.operator(id);
    const args = compileAll([at(node.largs, index), at(node.rargs, index)], scope);
    const keys = comparisonKeys(context, operator, args, at(node.inputcollids, index));
    if (!keys || keys.some((key) => key.volatile)) throw new Unsupported('comparing rows of these types');
    return { equal: join(keys, ' = '), compared: join(keys, ` ${operator.name} `) };
  });
  const compared = pairs.reduceRight(
    (rest, pair) => sql`CASE WHEN ${pair.equal} THEN ${rest} ELSE ${pair.compared} END`,
    at(pairs, pairs.length - 1).compared,
  );
  return typed(context, 'bool', compared);
}

function extreme(node: ExprOf<'MINMAXEXPR'>, scope: Scope): Value {
  const { context } = scope;
  const name = node.op === 0 ? 'greatest' : 'least';
  const args = unify(context, compileAll(node.args, scope));
  const first = at(args, 0);
  if (first.type.name === 'float4') {
    // The values are compared as doubles, among which DuckDB keeps a -0.
    const doubles = args.map((arg) => sql`CAST(${arg} AS DOUBLE)`);
    return withSql(first, sql`CAST(${raw(name)}(${doubles}) AS FLOAT)`);
  }
  if (isOwnKey(context, first, 'order', node.inputcollid) && !losesSignOfZero(first.type)) {
    return withSql(first, sql`${raw(name)}(${args})`);
  }
  const list = args.map((arg) => collated(context, arg, node.inputcollid));
  return bridge(context, { name, type: first.type, remote: (pass) => `${name}(${list.map((arg) => arg(pass))})` });
}

const valueFunctions = `current_date current_time current_time current_timestamp current_timestamp localtime localtime
  localtimestamp localtimestamp current_role current_user user session_user current_catalog current_schema`.split(
  /\s+/,
);

function valueFunction(node: ExprOf<'SQLVALUEFUNCTION'>, { context }: Scope): Value {
  const type = context.catalog.type(node.type);
  const name = at(valueFunctions, node.op);
  const translated =
    isDatetime(type) && node.typmod < 0 && castDatetime(context, currentTimestamp(context, 'transaction'), type.name);
  return (
    translated || bridge(context, { name, type, remote: () => (node.typmod < 0 ? name : `${name}(${node.typmod})`) })
  );
}

function nullTest(node: ExprOf<'NULLTEST'>, scope: Scope): Value {
  const { context } = scope;
  const value = compile(node.arg, scope);
  const test = node.nulltesttype === 0 ? 'IS NULL' : 'IS NOT NULL';
  if (!node.argisrow) return typed(context, 'bool', sql`(${value} ${raw(test)})`);
  if (value.form.kind !== 'row') {
    return bridge(context, {
      name: `row ${test}`,
      type: context.type('bool'),
      remote: (pass) => `${pass(value)} ${test}`,
    });
  }
  const everyField = (row: Value): Sql => all(fieldsOf(row).map((field) => sql`${field} ${raw(test)}`));
  return typed(context, 'bool', using(context, value, everyField));
}

function rowConstructor(node: ExprOf<'ROWEXPR'>, scope: Scope): Value {
  const type = baseType(scope.context, node.row_typeid);
  const field = (index: number, name: string): Value & RowField => {
    const arg = at(node.args, index);
    // An untyped literal has no collation, and is compiled as text.
    return {
      ...compile(arg, scope),
      name,
      collation: collationOf(arg) || (arg.kind === 'CONST' ? defaultCollation : 0),
    };
  };
  const fields = type.attributes?.map(({ number, name }) => field(number - 1, name));
  return rowOf(type, fields ?? node.colnames.map((name, index) => field(index, name)));
}

function fieldSelection(node: ExprOf<'FIELDSELECT'>, scope: Scope): Value {
  const { context } = scope;
  const row = compile(node.arg, scope);
  const index = row.type.attributes?.findIndex(({ number }) => number === node.fieldnum) ?? node.fieldnum - 1;
  if (row.form.kind === 'row') return at(fieldsOf(row), index);
  return selectField(context, row, at(required(row.type.attributes), index));
}
