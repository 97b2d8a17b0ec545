/** SQL/JSON's query functions JSON_EXISTS, JSON_QUERY and JSON_VALUE, without PASSING and with their default clauses. */

import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { inputFunctions } from '../functions/input.ts';
import { PathCompiler } from '../functions/jsonpath.ts';
import { type PathExpression, parsePath } from '../functions/jsonpath-syntax.ts';
import { type Sql, sql } from '../sql.ts';
import type { ExprOf } from '../tree/nodes.ts';
import { at, Unsupported } from '../unsupported.ts';
import { bridge } from '../values/bridge.ts';
import { startsAsContainer } from '../values/json-parts.ts';
import { unquoted } from '../values/json-text.ts';
import { once } from '../values/lambdas.ts';
import { share } from '../values/sharing.ts';
import { type PostgresSql, type Value, withSql } from '../values/value.ts';
import type { Compile, Scope } from './scope.ts';
import { strict } from './translation.ts';

const functionNames = ['JSON_EXISTS', 'JSON_QUERY', 'JSON_VALUE'] as const;
type QueryFunction = (typeof functionNames)[number];

/** Values of Postgres's JsonBehaviorType, for ON EMPTY and ON ERROR. */
const Behavior = { null: 0, false: 4 } as const;

/** Of Postgres's JsonWrapper, the values below this one mean that there is no array wrapper. */
const firstWrapper = 2;

function hasDefaultClauses(node: ExprOf<'JSONEXPR'>, name: QueryFunction): boolean {
  const expected = name === 'JSON_EXISTS' ? Behavior.false : Behavior.null;
  const behaves = [node.on_empty, node.on_error].every((behavior) => !behavior || behavior.btype === expected);
  // Postgres marks every JSON_VALUE as one that omits quotes.
  const keepsQuotes = name !== 'JSON_QUERY' || !node.omit_quotes;
  return behaves && keepsQuotes && node.wrapper < firstWrapper && !node.passing_values && node.returning.typmod < 0;
}

/** The text of a scalar as JSON_VALUE prints it, with booleans as `t` and `f`. A container gives null. */
function scalarText(json: Sql): Sql {
  return sql`CASE WHEN ${json} IN ('true', 'false') THEN left(${json}, 1)
    WHEN NOT ${startsAsContainer(json)} THEN ${unquoted(json)} END`;
}

/** `byPostgres` bridges the call for unusual rows, with some result type. Returns nothing for a type that DuckDB cannot read. */
function translate(
  context: Context,
  { name, type, path }: { readonly name: QueryFunction; readonly type: Type; readonly path: PathExpression },
  document: Value,
  byPostgres: (type: Type) => Value,
): Value | undefined {
  const compiler = new PathCompiler(context, document);
  const unlessUnusual = (resultType: Type, result: Sql): Value => {
    const other = byPostgres(resultType);
    return withSql(other, sql`CASE WHEN ${compiler.isUnusual()} THEN ${other} ELSE ${result} END`);
  };
  if (name === 'JSON_EXISTS') return unlessUnusual(type, strict([document], compiler.finds(path, compiler.root)));

  const item = compiler.onlyItem(compiler.root, path.steps);
  if (name === 'JSON_QUERY') return type.name === 'jsonb' ? unlessUnusual(type, item) : undefined;
  const text = once(context, item, scalarText);
  if (type.name === 'text' || type.name === 'varchar') return unlessUnusual(type, text);
  return share(context, [unlessUnusual(context.type('text'), text)], (texts) =>
    inputFunctions[type.name]?.(at(texts, 0), byPostgres(type), context),
  );
}

export function jsonQuery(node: ExprOf<'JSONEXPR'>, scope: Scope, compile: Compile): Value {
  const { context } = scope;
  const name = functionNames[node.op];
  const type = context.catalog.type(node.returning.typid);
  if (!name || !hasDefaultClauses(node, name) || type.base !== type) throw new Unsupported('this SQL/JSON syntax');
  // Postgres wraps the cast of a document that is not a jsonb.
  const input = node.formatted_expr.kind === 'JSONVALUEEXPR' ? node.formatted_expr.formatted_expr : node.formatted_expr;
  const [json, path] = [compile(input, scope), compile(node.path_spec, scope)];
  const byPostgres = (document: Value, resultType: Type, rare: boolean): Value => {
    const returning = name === 'JSON_EXISTS' ? '' : ` RETURNING ${resultType.reference}`;
    const remote: PostgresSql = (pass) => `${name}(${pass(document)}, ${pass(path)}${returning})`;
    return bridge(context, { name, type: resultType, rare, remote });
  };
  const syntax = parsePath(path.constant ?? '');
  const translated =
    syntax &&
    share(context, [json], ([document = json]) =>
      translate(context, { name, type, path: syntax }, document, (resultType) =>
        byPostgres(document, resultType, true),
      ),
    );
  return translated ?? byPostgres(json, type, false);
}
