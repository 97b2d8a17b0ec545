import { type Sql, sql } from '../sql.ts';
import type { Value } from './value.ts';

/**
 * A text that sorts as a number of any length does. It holds the sign, the count of whole digits and the digits, so 12.50
 * becomes `2` `000002` `125`. A negative number has its digits inverted, and ends in `~` so that -1.2 follows -1.25.
 */
export function numericKey(text: Value): Sql {
  const whole = sql`ltrim(split_part(${text}, '.', 1), '-')`;
  const digits = sql`lpad(CAST(length(${whole}) AS VARCHAR), 6, '0') || ${whole} || rtrim(split_part(${text}, '.', 2), '0')`;
  return sql`CASE WHEN ${text} = '-Infinity' THEN '0' WHEN ${text} = 'Infinity' THEN '3' WHEN ${text} = 'NaN' THEN '4'
    WHEN starts_with(${text}, '-') THEN '1' || translate(${digits}, '0123456789', '9876543210') || '~'
    ELSE '2' || ${digits} END`;
}

/** Sorts numbers that all have the same number of places, up to 1,000 digits long, by sign, length and digits. */
export function sameScaleKey(text: Value): Sql {
  const length = sql`CAST(strlen(${text}) AS INTEGER)`;
  return sql`CASE WHEN ${text} = 'NaN' THEN chr(4096)
    WHEN starts_with(${text}, '-') THEN chr(2048 - ${length}) || translate(${text}, '0123456789', '9876543210')
    ELSE chr(2048 + ${length}) || ${text} END`;
}
