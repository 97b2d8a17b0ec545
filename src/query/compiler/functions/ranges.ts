import type { Context } from '../context.ts';
import type { Call, Translation, Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { decode } from '../values/decode.ts';
import {
  boundKey,
  elementKey,
  isReadableRange,
  partsOf,
  pointKey,
  type RangeParts,
  type Side,
} from '../values/ranges.ts';
import type { Value } from '../values/value.ts';
import { rangeConstructors } from './range-constructors.ts';
import { afterDayTest } from './range-days.ts';

/** A range with the keys of its bounds, which `boundKey` explains. */
interface KeyedRange extends RangeParts {
  readonly text: Value;
  readonly start: Sql;
  readonly end: Sql;
}

function keyed(context: Context, text: Value): KeyedRange {
  const parts = partsOf(context, text);
  return { ...parts, text, start: boundKey(context, parts, 'lower'), end: boundKey(context, parts, 'upper') };
}

/** A function of one range. Ranges of the source's own types are left to Postgres. */
const ofRange =
  (build: (range: RangeParts, context: Context) => Sql | Value): Translation =>
  ([range], { context }) =>
    isReadableRange(context, range.type) ? build(partsOf(context, range), context) : undefined;

const ofTwoRanges =
  (build: (left: KeyedRange, right: KeyedRange, call: Call) => Sql | Value): Translation =>
  ([left, right], call) =>
    isReadableRange(call.context, left.type)
      ? build(keyed(call.context, left), keyed(call.context, right), call)
      : undefined;

function containsElement(context: Context, range: Value, element: Value): Sql | undefined {
  if (!isReadableRange(context, range.type)) return undefined;
  const { start, end } = keyed(context, range);
  const point = pointKey(context, element);
  return afterDayTest(range, element, sql`${start} <= ${point} AND ${point} <= ${end}`);
}

const contains = (outer: KeyedRange, inner: KeyedRange): Sql =>
  afterDayTest(outer.text, inner.text, sql`${outer.start} <= ${inner.start} AND ${inner.end} <= ${outer.end}`);

const overlaps = (left: KeyedRange, right: KeyedRange): Sql =>
  afterDayTest(left.text, right.text, sql`(${left.start} <= ${right.end} AND ${right.start} <= ${left.end})`);

/** `test` for two ranges that both have elements. It is false if either is empty, and null if either is null. */
function unlessEmpty(left: KeyedRange, right: KeyedRange, test: Sql): Sql {
  return sql`CASE WHEN ${left.isPresent} AND ${right.isPresent} THEN NOT (${left.isEmpty} OR ${right.isEmpty}) AND ${test} END`;
}

/** Two ranges are adjacent if one ends at the value where the other starts, and exactly one of them includes it. */
function areAdjacent(context: Context, left: KeyedRange, right: KeyedRange): Sql {
  const meets = ({ upper }: KeyedRange, { lower }: KeyedRange): Sql =>
    sql`${elementKey(context, upper.value)} = ${elementKey(context, lower.value)} AND ${upper.isInclusive} <> ${lower.isInclusive}`;
  return unlessEmpty(left, right, sql`coalesce(${meets(left, right)} OR ${meets(right, left)}, false)`);
}

/** The text of a range that takes each of its bounds from `left` where the test for that side holds, else from `right`. */
function spliced(left: KeyedRange, right: KeyedRange, startsAsLeft: Sql, endsAsLeft: Sql): Sql {
  const half = (isLeft: Sql, index: number): Sql =>
    sql`split_part(CASE WHEN ${isLeft} THEN ${left.text} ELSE ${right.text} END, ',', ${index})`;
  return sql`${half(startsAsLeft, 1)} || ',' || ${half(endsAsLeft, 2)}`;
}

/** The smallest range that contains both. Of two equal numeric bounds, Postgres keeps the right one's scale. */
function merged(left: KeyedRange, right: KeyedRange): Sql {
  return sql`CASE WHEN NOT (${left.isPresent} AND ${right.isPresent}) THEN NULL
    WHEN ${left.isEmpty} THEN ${right.text} WHEN ${right.isEmpty} THEN ${left.text}
    ELSE ${spliced(left, right, sql`${left.start} < ${right.start}`, sql`${left.end} > ${right.end}`)} END`;
}

function intersection(left: KeyedRange, right: KeyedRange): Sql {
  const common = spliced(left, right, sql`${left.start} >= ${right.start}`, sql`${left.end} <= ${right.end}`);
  return sql`CASE WHEN ${overlaps(left, right)} THEN ${common} WHEN ${left.isPresent} AND ${right.isPresent} THEN 'empty' END`;
}

const boundOf = (side: Side): Translation =>
  ofRange((parts, context) => {
    const { value } = parts[side];
    return value.form.kind === 'text' ? decode(context, value.type, value.sql) : value;
  });

const compared = (leftKey: 'start' | 'end', operator: string, rightKey: 'start' | 'end'): Translation =>
  ofTwoRanges((left, right) => unlessEmpty(left, right, sql`${left[leftKey]} ${raw(operator)} ${right[rightKey]}`));

export const rangeFunctions: Translations = {
  ...rangeConstructors,
  'lower(anyrange)': boundOf('lower'),
  'upper(anyrange)': boundOf('upper'),
  'isempty(anyrange)': ofRange(({ isEmpty }) => isEmpty),
  'lower_inc(anyrange)': ofRange(({ lower }) => lower.isInclusive),
  'upper_inc(anyrange)': ofRange(({ upper }) => upper.isInclusive),
  'lower_inf(anyrange)': ofRange(({ lower }) => lower.isUnbounded),
  'upper_inf(anyrange)': ofRange(({ upper }) => upper.isUnbounded),

  '@>(anyrange,anyelement)': ([range, element], { context }) => containsElement(context, range, element),
  '<@(anyelement,anyrange)': ([element, range], { context }) => containsElement(context, range, element),
  '@>(anyrange,anyrange)': ofTwoRanges(contains),
  '<@(anyrange,anyrange)': ofTwoRanges((inner, outer) => contains(outer, inner)),
  '&&(anyrange,anyrange)': ofTwoRanges(overlaps),
  '<<(anyrange,anyrange)': compared('end', '<', 'start'),
  '>>(anyrange,anyrange)': compared('start', '>', 'end'),
  '&<(anyrange,anyrange)': compared('end', '<=', 'end'),
  '&>(anyrange,anyrange)': compared('start', '>=', 'start'),
  '-|-(anyrange,anyrange)': ofTwoRanges((left, right, { context }) => areAdjacent(context, left, right)),

  '*(anyrange,anyrange)': ofTwoRanges(intersection),
  'range_merge(anyrange,anyrange)': ofTwoRanges(merged),
  // Postgres raises the error for a union that would have a gap.
  '+(anyrange,anyrange)': ofTwoRanges((left, right, { context, unless }) =>
    unless(
      unlessEmpty(left, right, sql`NOT (${overlaps(left, right)} OR ${areAdjacent(context, left, right)})`),
      merged(left, right),
    ),
  ),
};
