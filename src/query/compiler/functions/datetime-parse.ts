import { orByPostgres, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, sql } from '../sql.ts';
import { typed } from '../values/value.ts';
import { castDatetime } from '../values/zones.ts';
import { type PatternElement, parseDatetimePattern } from './datetime-patterns.ts';

/**
 * How `strptime` reads an element, the text for which it is sure to agree with Postgres, and the field that it sets.
 */
interface Reader {
  readonly format: string;
  readonly regex: string;
  readonly field?: string;
}

/** Before a separator, these numbers may also have one digit. */
const twoDigits = String.raw`\d\d`;

const twelveHours = { format: '%I', regex: '(?:0[1-9]|1[0-2])', field: 'hour' };
const meridiem = { format: '%p', regex: '(?:AM|PM|am|pm)', field: 'meridiem' };

const readers: Readonly<Record<string, Reader>> = {
  YYYY: { format: '%Y', regex: String.raw`[1-9]\d{3}`, field: 'year' },
  MM: { format: '%m', regex: twoDigits, field: 'month' },
  MON: { format: '%b', regex: '[A-Za-z]{3}', field: 'month' },
  MONTH: { format: '%B', regex: '[A-Za-z]{3,9}', field: 'month' },
  DD: { format: '%d', regex: twoDigits, field: 'day' },
  HH24: { format: '%H', regex: twoDigits, field: 'hour' },
  HH12: twelveHours,
  HH: twelveHours,
  AM: meridiem,
  PM: meridiem,
  MI: { format: '%M', regex: twoDigits, field: 'minute' },
  SS: { format: '%S', regex: twoDigits, field: 'second' },
  MS: { format: '%g', regex: String.raw`\d{3}`, field: 'fraction' },
  US: { format: '%f', regex: String.raw`\d{6}`, field: 'fraction' },
};

function readerOf(element: PatternElement, next: PatternElement | undefined): Reader | undefined {
  if ('text' in element) {
    const isSeparator = /^([-/.:,_]? ?|[TZ])$/.test(element.text);
    return isSeparator && element.text ? { format: element.text, regex: element.text.replace('.', '\\.') } : undefined;
  }
  const isSeparated = !next || 'text' in next;
  const reader = element.ordinal || (element.fillMode && !isSeparated) ? undefined : readers[element.keyword];
  return reader?.regex === twoDigits && isSeparated ? { ...reader, regex: `${twoDigits}?` } : reader;
}

/**
 * Whether each field is set once at most, and none is missing for which DuckDB and Postgres have different defaults.
 */
function isComplete(all: readonly Reader[]): boolean {
  const fields = all.flatMap(({ field }) => field ?? []);
  const hasBothHalves = all.includes(twelveHours) === all.includes(meridiem);
  return new Set(fields).size === fields.length && fields.includes('year') && hasBothHalves;
}

/**
 * Postgres accepts much that does not quite match the pattern. DuckDB reads the text that matches it exactly, and
 * Postgres gets the other rows, including those whose fields are out of range.
 */
const parse: Translation = ([text, pattern], call) => {
  const { context, type } = call;
  const all = parseDatetimePattern(pattern.constant ?? '')?.map((element, index, elements) =>
    readerOf(element, elements[index + 1]),
  );
  if (!all?.every((reader) => reader !== undefined) || !isComplete(all)) return undefined;
  const joined = (part: 'format' | 'regex') => literal(all.map((reader) => reader[part]).join(''));
  const local = sql`CASE WHEN regexp_full_match(${text}, ${joined('regex')})
    THEN CAST(try_strptime(${text}, ${joined('format')}) AS TIMESTAMP) END`;
  const usual = castDatetime(context, typed(context, 'timestamp', local), type.name);
  return usual && orByPostgres(usual.sql, [text], call);
};

export const parseFunctions: Translations = {
  'to_date(text,text)': parse,
  'to_timestamp(text,text)': parse,
};
