import { approximateAggregate, grouped } from './aggregates.ts';
import { condition, directed, expression, fill, link, someKey, sortKeys } from './expressions.ts';
import { fromItem, type RowSet, table } from './from.ts';
import { clause, hasRoom, type Reach, selectList } from './scope.ts';
import { setCalls } from './templates.ts';
import { exactKeys } from './types.ts';
import { windowCalls } from './windows.ts';

/** A query that has no LIMIT yet. */
export interface Body {
  readonly sql: string;
  /** Writes sort keys on which only identical result rows tie. Absent if only result columns may be sorted by. */
  readonly totalOrder?: () => string[];
  /** Whether it keeps one of several equal rows, so that it is open which. */
  readonly merges?: boolean;
  /** Whether it has an ORDER BY already, as DISTINCT ON needs. */
  readonly isSorted?: boolean;
}

/** FROM and WHERE. */
export function filteredRows(reach: Reach): RowSet {
  const { choices } = reach;
  const first = fromItem(reach);
  const second = choices.maybe('second item', hasRoom(reach) ? 12 : 0, () => fromItem(reach, first.terms));
  const items = second ? [first, second] : [first];
  const terms = items.flatMap((item) => item.terms);
  const conditions = [
    second && choices.maybe('join', 70, () => link(reach, first.terms, second.terms)),
    choices.maybe('correlation', reach.outer.length > 0 ? 60 : 0, () => link(reach, terms, reach.outer)),
    choices.maybe('more correlation', reach.outer.length > 0 ? 25 : 0, () => link(reach, terms, reach.outer)),
    choices.maybe('where', 35, () => condition({ ...reach, own: terms })),
  ].filter(Boolean);
  return {
    sql: ` FROM ${items.map(({ sql }) => sql).join(', ')}${conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : ''}`,
    terms,
    identity: items.flatMap((item) => item.identity),
    isUnique: items.every((item) => item.isUnique),
  };
}

function selectFrom(targets, rows: RowSet) {
  const list = selectList(targets);
  return list + (rows.after?.(list) ?? rows.sql);
}

/** A SELECT with any of grouping, windows, set-returning functions and DISTINCT. */
export function select(reach: Reach, types): Body {
  const { choices } = reach;
  const input = filteredRows(reach);
  const rows = choices.maybe('group', 28, () => grouped(reach, input, types)) ?? input;
  const windows = choices.maybe('windows', 22, () => windowCalls(reach, rows, types)) ?? [];
  const output = { ...reach, own: [...windows, ...rows.terms] };
  const targets = types.map((type, index) =>
    choices.part('target', () => {
      const window = windows.find((each) => each.type === type);
      return choices.oneOf([
        [10, () => ({ type, sql: expression(output, type) })],
        [window && 40, () => (windows[index]?.type === type ? windows[index] : window)],
        [type in setCalls && 1, () => ({ type, sql: fill(output, choices.pick(setCalls[type]), 0), isSet: true })],
      ]);
    }),
  );
  const hasSets = targets.some(({ isSet }) => isSet);
  const rest = selectFrom(
    targets.map(({ sql }) => sql),
    rows,
  );
  const byRow = rows.isUnique && rows.identity.length > 0;
  const byResult = () => targets.flatMap((target, index) => exactKeys(target, index + 1));
  const totalOrder = () => [...sortKeys(output, 0, 1), ...(byRow && choices.chance(50) ? rows.identity : byResult())];
  const distinctOn = () => {
    const keys = choices.some('distinct key', 1, 2, () => someKey(output).sql);
    const order = [...keys.map((key) => directed(reach, key)), ...(hasSets ? rows.identity : totalOrder())];
    return { sql: `(SELECT DISTINCT ON (${keys.join(', ')}) ${rest}${clause('ORDER BY', order)})`, isSorted: true };
  };
  return choices.oneOf([
    [16, () => ({ sql: `SELECT ${rest}`, totalOrder: hasSets ? undefined : totalOrder })],
    [2, () => ({ sql: `SELECT DISTINCT ${rest}`, merges: true })],
    [(!hasSets || byRow) && 2, distinctOn],
  ]);
}

/** A SELECT that gives at most one row without a LIMIT. */
export function singleRow(reach: Reach, types) {
  const lookUp = () => {
    const rows = table(reach);
    return { ...rows, sql: ` FROM ${rows.sql} WHERE ${rows.terms[0].sql} = ${expression(reach, 'int4', 1)}` };
  };
  const rows = reach.choices.oneOf([
    [1, () => ({ sql: '', terms: [] })],
    [3, lookUp],
    [6, () => grouped(reach, filteredRows(reach), types, true)],
  ]);
  const output = { ...reach, own: rows.terms };
  return `SELECT ${selectFrom(
    types.map((type) => expression(output, type, 1)),
    rows,
  )}`;
}

/** A grouped SELECT with an aggregate whose last digits are open. */
export function approximateSelect(reach: Reach, types) {
  const input = filteredRows(reach);
  const rows = grouped(reach, input, types);
  const targets = types.map((type) => expression({ ...reach, own: rows.terms }, type, 1));
  return `SELECT ${selectFrom([...targets, approximateAggregate(reach, input)], rows)}`;
}
