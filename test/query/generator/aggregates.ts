import { condition, directed, fill, someKey, sortKeys } from './expressions.ts';
import type { RowSet } from './from.ts';
import { clause, type Reach, someType, type Term } from './scope.ts';
import { aggregateCalls, approximateCalls, groupOnlyCalls } from './templates.ts';
import { canonical, exactKeys } from './types.ts';

const withoutExtremes = ['bool', 'uuid', 'jsonb'];

/** The templates of the aggregates that give this type, and that may also be window functions. */
export function aggregatesOf(type) {
  const extremes = withoutExtremes.includes(type) ? [] : [`max($${type})`, `min($${type})`];
  return [...(aggregateCalls[type] ?? []), ...extremes].filter(() => type !== 'varchar');
}

export function filterClause(reach: Reach) {
  // FILTER may not hold an aggregate, even in a window call.
  const own = reach.own.filter(({ isLocal }) => !isLocal);
  return reach.choices.maybe('filter', 20, () => ` FILTER (WHERE ${condition({ ...reach, own }, 1)})`) ?? '';
}

/** An aggregate of this type over `rows`, if there is one. */
function aggregate(reach: Reach, rows: RowSet, type): Term[] {
  const { choices } = reach;
  const templates = [...aggregatesOf(type), ...(groupOnlyCalls[type] ?? [])];
  if (templates.length === 0) return [];
  return choices.part('aggregate', () => {
    // An aggregate that mentions only outer columns belongs to the outer query, so those come with an own one.
    const isCorrelated = reach.outer.length > 0 && choices.chance(25);
    const input = { ...reach, own: rows.terms, outer: isCorrelated ? reach.outer : [] };
    const order = () => clause('ORDER BY', [...sortKeys(input, 0, 1), ...rows.identity]);
    const call = fill(input, choices.pick(templates)).replace('@order', order);
    const filter = isCorrelated ? ` FILTER (WHERE ${rows.terms[0].sql} IS NOT NULL)` : filterClause(input);
    return [{ sql: canonical({ sql: call + filter, type }), type, isLocal: true }];
  });
}

export function approximateAggregate(reach: Reach, rows: RowSet) {
  return fill({ ...reach, own: rows.terms }, reach.choices.pick(approximateCalls));
}

/** Groups `rows`, with keys or aggregates of the `wanted` types. With `isOneRow` there are no keys and no HAVING. */
export function grouped(reach: Reach, rows: RowSet, wanted, isOneRow = false): RowSet {
  const { choices } = reach;
  const input = { ...reach, own: rows.terms };
  const keys = choices.some('key', 0, isOneRow ? 0 : 3, (index) => someKey(input, wanted[index]));
  const aggregates = [...wanted, someType(reach)].flatMap((type) => aggregate(reach, rows, type));
  const sets = keys.length > 0 ? choices.maybe('sets', 40, () => groupingSets(reach, keys)) : undefined;
  const keyList = keys.map(({ sql }) => sql);
  const mask = { sql: `grouping(${keyList.join(', ')})`, type: 'int4', isLocal: true };
  const keyTerms = [...keys.map((key) => ({ ...key, sql: canonical(key) })), ...(sets ? [mask] : [])];

  const terms = [...keyTerms, ...aggregates];
  const having = choices.maybe('having', isOneRow ? 0 : 25, () => condition({ ...reach, own: terms }));
  const sql = rows.sql + clause('GROUP BY', sets ?? keyList) + clause('HAVING', having);
  const isAggregated = (list) => keys.length > 0 || having || aggregates.some((term) => list.includes(term.sql));
  return {
    sql,
    // The empty grouping set makes it one group even if the select list uses no aggregate.
    after: (list) => (isAggregated(list) ? sql : `${sql} GROUP BY ()`),
    terms,
    identity: keyTerms.flatMap((term) => exactKeys(term)).map((key) => directed(reach, key)),
    // A grouping set may be listed twice.
    isUnique: !sets,
  };
}

/** A GROUP BY list that has every key in some set. */
function groupingSets({ choices }: Reach, keys) {
  const [first, ...others] = keys.map(({ sql }) => sql);
  const all = [first, ...others].join(', ');
  const subset = () => `(${[first, ...others].filter(() => choices.chance(50)).join(', ')})`;
  return choices.oneOf([
    [3, () => `ROLLUP (${all})`],
    [2, () => `CUBE (${all})`],
    [3, () => `GROUPING SETS ((${all}), ${choices.some('set', 1, 3, subset).join(', ')})`],
    [others.length > 0 && 2, () => `${first}, ROLLUP (${others.join(', ')})`],
    [others.length > 0 && 1, () => `ROLLUP (${first}), CUBE ((${all}))`],
  ]);
}
