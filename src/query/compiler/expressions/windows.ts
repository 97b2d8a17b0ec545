import { windowFunctions } from '../functions/windows.ts';
import { raw, type Sql, sql } from '../sql.ts';
import type { Query, SortGroupClause, WindowClause, WindowFunc } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { sortKey } from '../values/keys.ts';
import type { Value } from '../values/value.ts';
import { aggregate, type Input } from './aggregates.ts';
import { isGroupedByKeysAlone } from './bridged-aggregates.ts';
import { asValue, describe, lookUp } from './calls.ts';
import { frameWords, wholePartition, windowSpecification } from './frames.ts';
import type { Layer } from './layer.ts';
import { ordering, targetIndex } from './ordering.ts';
import type { Arguments } from './translation.ts';

/** Compiles a call of a window function, or of an aggregate with OVER, into a column of `layer`. */
export function windowCall(node: WindowFunc, query: Query, input: Input, layer: Layer): Value {
  const scope = input.argumentScope;
  const { context } = scope;
  const window = required(query.windowClause.find(({ winref }) => winref === node.winref));

  const routine = context.catalog.routine(node.winfnoid);
  // These calls do not treat equal rows as peers. Without an ORDER BY, giving them the input's order only decides what
  // SQL leaves open, and decides it as Postgres does.
  const followsInput =
    frameWords(window, 'mode') === 'ROWS' || ['row_number', 'lag', 'lead', 'ntile'].includes(routine.name);
  const partition = window.partitionClause
    .map((item) => windowKey(item, query, input))
    .map(([value, collation]) => sortKey(context, value, 'equality', collation));
  const suffix = sql` OVER (${specification(window, partition, query, input, followsInput ? input.order : () => [])})`;
  const filter = node.aggfilter ? input.argument(node.aggfilter, scope) : undefined;
  const invocation = {
    routine,
    args: node.args.map((arg) => input.argument(arg, scope, filter)),
    type: context.catalog.type(node.wintype).base,
    collation: node.inputcollid,
  };
  if (node.winagg) {
    const isWhole = frameWords(window, 'start') === 'UNBOUNDED PRECEDING' && frameWords(window, 'exclusion') === '';
    const sliding = window.orderClause.length > 0 || frameWords(window, 'mode') !== 'RANGE' || !isWhole;
    const reachesAnEnd = (['start', 'end'] as const).some((side) => frameWords(window, side).startsWith('UNBOUNDED'));
    const firstInPartition = (item: Sql): Sql => {
      const whole = specification({ ...window, ...wholePartition }, partition, query, input, () => []);
      return input.addColumn(
        sql`first_value(CASE WHEN ${filter ?? sql`true`} THEN ${item} END IGNORE NULLS) OVER (${whole})`,
      );
    };
    return aggregate(
      context,
      {
        ...invocation,
        distinct: false,
        sorts: [],
        inputOrder: () => [],
        filter,
        groupKeys: isGroupedByKeysAlone(query, scope) ? partition : undefined,
        over: suffix,
        sliding,
        firstInPartition: reachesAnEnd ? firstInPartition : undefined,
      },
      layer,
    );
  }
  const nulls = raw(node.ignore_nulls === 1 ? ' IGNORE NULLS' : '');
  const over = (name: string, ...args: readonly (Sql | Value)[]): Sql =>
    layer.add(sql`${raw(name)}(${args}${nulls})${suffix}`);
  const translation = lookUp(windowFunctions, invocation);
  const result = translation?.(invocation.args as readonly Value[] as Arguments, {
    ...describe(context, invocation),
    over,
  });
  if (!result) throw new Unsupported(`this use of the window function ${invocation.routine.name}()`);
  return asValue(invocation.type, result);
}

/** Compiles an expression of PARTITION BY or ORDER BY, and returns it with its collation. */
function windowKey({ tleSortGroupRef }: SortGroupClause, query: Query, input: Input): [Value, number] {
  const { expr } = at(query.targetList, targetIndex(query.targetList, tleSortGroupRef));
  return [input.argument(expr, input.argumentScope), collationOf(expr)];
}

/** Compiles a window's order and frame. `inputOrder` stands in for a missing ORDER BY. */
function specification(
  window: WindowClause,
  partition: Sql[],
  query: Query,
  input: Input,
  inputOrder: Input['order'],
): Sql {
  const { context } = input.argumentScope;
  const target = (item: SortGroupClause): [Value, number] => windowKey(item, query, input);
  const order = window.orderClause.map((item) => ordering(context, item, ...target(item)));
  const [first] = window.orderClause;
  return windowSpecification(
    window,
    { partition, order: first ? order : inputOrder(), sorted: first && target(first)[0] },
    input,
  );
}
