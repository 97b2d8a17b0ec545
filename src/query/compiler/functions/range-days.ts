import { all, literal, type Sql, sql } from '../sql.ts';
import type { Value } from '../values/value.ts';

/** Two texts of one instant, in different time zones, differ by less than this many days. */
const marginDays = 2;

/** The day of a timestamp, or of a range's lower or upper bound, unless its year is far from today. */
const firstDay = /^(?:[[(]")?([1-8]\d{3}-\d\d-\d\d) /;
const lastDay = /(?:^|,")([1-8]\d{3}-\d\d-\d\d) [^,]*$/;

/**
 * Speeds up a `test` that can hold only if two timestamp ranges overlap or one is empty, where one operand is a constant
 * range or timestamp. ISO dates sort as text, so most rows are ruled out by the days in their text, without parsing:
 * a range cannot contain `2024-06-01 12:00` if it starts with `["2024-06-03` or later.
 */
export function afterDayTest(left: Value, right: Value, test: Sql): Sql {
  const [range, { constant }] = left.constant === undefined ? [left, right] : [right, left];
  const isStoredRange = /^ts(tz)?range$/.test(range.type.name) && !range.rangeParts;
  if (!isStoredRange || typeof constant !== 'string' || constant.includes('BC')) return test;
  const [first, last] = [firstDay.exec(constant)?.[1], lastDay.exec(constant)?.[1]];

  const tests: Sql[] = [];
  if (last) {
    // A colon sorts just after the digits. A lower bound whose year has five digits is later in any case.
    const startsLater = sql`${range} >= ${literal(`["${addDays(last, marginDays)}`)} AND ${range} < '[":'`;
    tests.push(sql`NOT (${startsLater} AND NOT contains(${range}, 'B'))`);
  }
  if (first) {
    const upper = sql`substr(${range}, strpos(${range}, ',') + 1, 11)`;
    tests.push(sql`NOT (${upper} < ${literal(`"${addDays(first, -marginDays)}`)} AND ${upper} LIKE '"____-%')`);
  }
  return all([...tests, test]);
}

function addDays(day: string, count: number): string {
  return new Date(Date.parse(day) + count * 86_400_000).toISOString().slice(0, 10);
}
