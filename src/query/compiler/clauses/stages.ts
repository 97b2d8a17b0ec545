import { functionInvocation } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import type { Scope } from '../expressions/scope.ts';
import { stoppableSet } from '../expressions/series.ts';
import { listSet } from '../expressions/sets.ts';
import { windowCall } from '../expressions/windows.ts';
import { nothing, sql } from '../sql.ts';
import type { Query } from '../tree/nodes.ts';
import type { Value } from '../values/value.ts';
import type { Stage } from './from.ts';
import { inputRows } from './input.ts';
import { Unnesting } from './sources.ts';

/** Wraps a stage in a subquery, `(SELECT head layer FROM … tail)`, and returns its rows as seen from outside. */
export function wrap(stage: Stage, layer: Layer, head = nothing, tail = nothing): Stage {
  return {
    scope: layer.exportScope(stage.scope),
    order: () => layer.exportOrder(stage.order()),
    render: () => sql` FROM (SELECT ${head}${layer.list()}${stage.render()}${tail}) ${layer.alias}`,
  };
}

/** Evaluates the window functions of a query. */
export function windowStage(query: Query, input: Stage): Stage {
  const rows = inputRows(query, input);
  const layer = new Layer(input.scope.context);
  const stage = wrap(rows, layer);
  const scope: Scope = { ...stage.scope, window: (node) => windowCall(node, query, rows, layer) };
  return { ...stage, scope };
}

/**
 * Expands the set-returning calls of the select list. `wanted` is the most elements that will be read from each.
 * `repeat` makes a value of an input row available in all the rows that it expands to.
 */
export function setStage(input: Stage, wanted?: number): Stage & { repeat(value: Value): Value } {
  const { context } = input.scope;
  const [lists, elements] = [new Layer(context), new Layer(context)];
  const unnesting = new Unnesting(lists, elements);
  const stage = wrap(wrap(input, lists), elements);
  return {
    scope: {
      ...stage.scope,
      element(node) {
        const invocation = functionInvocation(node, input.scope);
        return unnesting.add(
          input.scope.mayStop ? stoppableSet(context, invocation, wanted) : listSet(context, invocation),
        );
      },
    },
    order: () => [...stage.order(), ...unnesting.order()],
    render: stage.render,
    repeat: (value) => elements.export(lists.export(value)),
  };
}
