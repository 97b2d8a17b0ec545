import { aggregatesOf, filterClause } from './aggregates.ts';
import { directed, expression, fill, someKey, sortKeys } from './expressions.ts';
import type { RowSet } from './from.ts';
import { clause, type Reach, type Term } from './scope.ts';
import { rangeOffsets } from './templates.ts';
import { canonical } from './types.ts';

/** Functions that give all peers the same result, and those that depend on the order among them. */
const rankings = { int8: ['rank()', 'dense_rank()'], float8: ['percent_rank()', 'cume_dist()'] };
const numberings = { int8: ['row_number()'], int4: ['ntile(3)'] };
const pickings = [
  'lag($)',
  'lead($, 2)',
  'lag($, 1, $)',
  'lead($, -1)',
  'first_value($)',
  'last_value($)',
  'nth_value($, 2)',
];

/**
 * Window calls over `rows`, for some of the `wanted` types. Identical rows may be numbered in either order, which shows
 * if two calls do it. So where rows may repeat, only the first call depends on the order of peers.
 */
export function windowCalls(reach: Reach, rows: RowSet, wanted): Term[] {
  const input = { ...reach, own: rows.terms };
  return reach.choices
    .some('window', 1, Math.min(2, wanted.length), (index) =>
      windowCall(input, rows, wanted[index], rows.isUnique || index === 0),
    )
    .flat();
}

function windowCall(reach: Reach, rows: RowSet, type, mayOrderPeers): Term[] {
  const { choices } = reach;
  const picking = pickings.map((template) => template.replaceAll('$', () => `$${type}`));
  const aggregates = aggregatesOf(type);
  const byPeers = [...(rankings[type] ?? []), ...aggregates.filter((template) => !template.includes('@order'))];
  const byRows = [...(numberings[type] ?? []), ...aggregates, ...picking];
  const ordersPeers = mayOrderPeers && (byPeers.length === 0 || choices.chance(55));
  if (!ordersPeers && byPeers.length === 0) return [];

  const template = choices.pick(ordersPeers ? byRows : byPeers);
  const isAggregate = aggregates.includes(template);
  const call = fill(reach, template.replace('@order', '')) + (isAggregate ? filterClause(reach) : '');
  const partition = choices.some('partition', 0, 1, () => someKey(reach).sql);
  const order = ordersPeers ? rowOrder(reach, rows) : peerOrder(reach);
  const sql = `${call} OVER (${(clause('PARTITION BY', partition) + order).trim()})`;
  return [{ sql: isAggregate ? canonical({ sql, type }) : sql, type, isLocal: true }];
}

function rowOrder(reach: Reach, rows: RowSet) {
  return clause('ORDER BY', [...sortKeys(reach, 0, 1), ...rows.identity]) + frame(reach, 'ROWS', ['1', '0', '2']);
}

/** An order with ties, and a frame that takes or leaves peers together. */
function peerOrder(reach: Reach) {
  const { choices } = reach;
  const measurable = reach.palette.filter((type) => type in rangeOffsets);
  const byDistance = () => {
    const type = choices.pick(measurable);
    const key = directed(reach, expression(reach, type, 1));
    return clause('ORDER BY', key) + frame(reach, 'RANGE', rangeOffsets[type]);
  };
  return choices.oneOf([
    [3, () => clause('ORDER BY', sortKeys(reach, 0, 2)) + frame(reach, 'RANGE', [])],
    [2, () => clause('ORDER BY', sortKeys(reach, 1, 2)) + frame(reach, 'GROUPS', ['1', '0', '2'])],
    [measurable.length > 0 && 2, byDistance],
  ]);
}

function frame({ choices }: Reach, mode, offsets) {
  const bounded = () => {
    const [before, after] = ['PRECEDING', 'FOLLOWING'].map((side) => offsets.map((offset) => `${offset} ${side}`));
    const start = choices.pick(['UNBOUNDED PRECEDING', 'CURRENT ROW', ...before, ...after.slice(0, 1)]);
    const ends = [
      ...(after.includes(start) ? [] : ['CURRENT ROW']),
      'UNBOUNDED FOLLOWING',
      ...after,
      ...(start.endsWith('PRECEDING') ? before.slice(0, 1) : []),
    ];
    const exclusion = choices.maybe('exclusion', 25, () => choices.pick(['CURRENT ROW', 'GROUP', 'TIES']));
    return ` ${mode} BETWEEN ${start} AND ${choices.pick(ends)}${clause('EXCLUDE', exclusion)}`;
  };
  return choices.maybe('frame', 65, bounded) ?? '';
}
