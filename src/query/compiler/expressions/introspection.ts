import { undecidedCollation } from '../../catalog/catalog.ts';
import type { Expr, FuncExpr } from '../tree/nodes.ts';
import { collationOf, typeOf } from '../tree/results.ts';
import { returnsSet } from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { bridge } from '../values/bridge.ts';
import { constant } from '../values/decode.ts';
import { isCollatable } from '../values/form.ts';
import type { Value } from '../values/value.ts';
import { castByPostgres } from './casts.ts';
import type { Compile, Scope } from './scope.ts';

type Introspection = (argument: Expr, scope: Scope) => Value;

const introspections: Readonly<Record<string, Introspection>> = {
  'pg_typeof(any)': (argument, { context }) => {
    const oid = constant(context, context.type('oid'), String(typeOf(context.catalog, argument).id));
    return castByPostgres(context, oid, context.type('regtype'));
  },
  'pg_collation_for(any)': (argument, { context }) => {
    const [type, collation] = [typeOf(context.catalog, argument), collationOf(argument)];
    const text = context.type('text');
    const askAbout = (expression: string): Value =>
      bridge(context, {
        name: 'pg_collation_for(any)',
        type: text,
        remote: () => `pg_catalog.pg_collation_for(${expression})`,
      });
    if (collation !== undecidedCollation)
      return askAbout(`'' COLLATE ${context.catalog.collation(collation).reference}`);
    // A string without a collation gives null, and another type gives Postgres's error.
    return isCollatable(type.base) ? constant(context, text, null) : askAbout(`NULL::${type.base.reference}`);
  },
};

/** Compiles a call such as `pg_typeof(x)`. It needs its argument's declared type or collation, which only the tree has. */
export function introspect(node: FuncExpr, scope: Scope, compile: Compile): Value | undefined {
  const introspection = introspections[scope.context.catalog.routine(node.funcid).signature ?? ''];
  if (!introspection) return undefined;
  const argument = at(node.args, 0);
  // The value is not needed, but a set in it still multiplies the rows.
  if (returnsSet(argument)) compile(argument, scope);
  return introspection(argument, scope);
}
