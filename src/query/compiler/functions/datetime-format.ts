import { each, strict, type Translation, type Translations } from '../expressions/translation.ts';
import { join, literal, type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';
import { using } from '../values/sharing.ts';
import type { Value } from '../values/value.ts';
import { castDatetime } from '../values/zones.ts';
import { isOutsideCommonEra } from './datetime-fields.ts';
import { type PatternElement, type PatternKeyword, parseDatetimePattern } from './datetime-patterns.ts';
import { intervalFields } from './interval.ts';

/** A keyword that prints a number of at least `width` digits. `format` is the same in `strftime`, if it has one. */
interface NumberField {
  readonly width: number;
  readonly count: (value: Value) => Sql;
  readonly format?: string;
  /** `FM` does not drop the leading zeros of a fraction of a second. */
  readonly isFraction?: boolean;
}

const fractionOfSecond = (width: number, format?: string): NumberField => ({
  width,
  format,
  count: (value) => sql`microsecond(${value}) % 1000000 // ${10 ** (6 - width)}`,
  isFraction: true,
});

const twelveHours: NumberField = { width: 2, format: '%I', count: (value) => sql`(hour(${value}) + 11) % 12 + 1` };
const secondOfDay: NumberField = {
  width: 1,
  count: (value) => sql`hour(${value}) * 3600 + minute(${value}) * 60 + second(${value})`,
};

const intervalNumbers: Readonly<Record<string, NumberField>> = {
  YYYY: { width: 4, format: '%Y', count: (value) => sql`year(${value})` },
  YY: { width: 2, format: '%y', count: (value) => sql`year(${value}) % 100` },
  MM: { width: 2, format: '%m', count: (value) => sql`month(${value})` },
  DD: { width: 2, format: '%d', count: (value) => sql`day(${value})` },
  HH24: { width: 2, format: '%H', count: (value) => sql`hour(${value})` },
  HH12: twelveHours,
  HH: twelveHours,
  MI: { width: 2, format: '%M', count: (value) => sql`minute(${value})` },
  SS: { width: 2, format: '%S', count: (value) => sql`second(${value})` },
  SSSS: secondOfDay,
  SSSSS: secondOfDay,
  MS: fractionOfSecond(3, '%g'),
  US: fractionOfSecond(6, '%f'),
  ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((width) => [`FF${width}`, fractionOfSecond(width)])),
};

const timestampNumbers: Readonly<Record<string, NumberField>> = {
  ...intervalNumbers,
  IYYY: { width: 4, format: '%G', count: (value) => sql`isoyear(${value})` },
  IY: { width: 2, count: (value) => sql`isoyear(${value}) % 100` },
  IW: { width: 2, format: '%V', count: (value) => sql`week(${value})` },
  ID: { width: 1, format: '%u', count: (value) => sql`isodow(${value})` },
  DDD: { width: 3, format: '%j', count: (value) => sql`dayofyear(${value})` },
  D: { width: 1, count: (value) => sql`dayofweek(${value}) + 1` },
  WW: { width: 2, count: (value) => sql`(dayofyear(${value}) + 6) // 7` },
  W: { width: 1, count: (value) => sql`(day(${value}) + 6) // 7` },
  Q: { width: 1, count: (value) => sql`quarter(${value})` },
  J: { width: 1, count: (value) => sql`CAST(${value} AS DATE) - DATE '2000-01-01' + 2451545` },
};

/** The keywords for words, as `strftime` writes them. */
const words: Readonly<Record<string, string>> = { MONTH: '%B', MON: '%b', DAY: '%A', DY: '%a', AM: '%p', PM: '%p' };

/** A part of the result, as SQL or as a format for `strftime`. */
type Piece = Sql | string;

function numberText({ fillMode, ordinal }: PatternKeyword, field: NumberField, value: Value): Sql {
  const count = sql`(${field.count(value)})`;
  const width = fillMode && !field.isFraction ? 1 : field.width;
  const digits = width === 1 ? sql`CAST(${count} AS VARCHAR)` : sql`printf('%0${width}d', ${count})`;
  if (!ordinal) return digits;
  const endings = ['th', 'st', 'nd', 'rd', 'th'].map((ending) =>
    literal(ordinal === 'TH' ? ending.toUpperCase() : ending),
  );
  return sql`${digits} || [${endings}][CASE WHEN ${count} % 100 // 10 = 1 THEN 1 ELSE least(${count} % 10, 4) + 1 END]`;
}

/** A word has the case of its keyword, and a whole name is padded to nine letters. */
function wordPiece({ keyword, spelling, fillMode }: PatternKeyword, format: string, datetime: Value): Piece {
  const isPadded = !fillMode && ['MONTH', 'DAY'].includes(keyword);
  const isUpper = spelling === keyword;
  const isRecased = isUpper ? format !== '%p' : spelling === keyword.toLowerCase();
  if (!isPadded && !isRecased) return format;
  let word = sql`strftime(${datetime}, ${literal(format)})`;
  if (isRecased) word = isUpper ? sql`upper(${word})` : sql`lower(${word})`;
  return isPadded ? sql`rpad(${word}, 9, ' ')` : word;
}

function timestampPiece(element: PatternElement, datetime: Value): Piece | undefined {
  if ('text' in element) return element.text.replaceAll('%', '%%');
  const [word, number] = [words[element.keyword], timestampNumbers[element.keyword]];
  if (word) return wordPiece(element, word, datetime);
  if (number?.format && !element.fillMode && !element.ordinal) return number.format;
  return number && numberText(element, number, datetime);
}

/** Adjacent formats share a call: `YYYY-"Q"Q` becomes `strftime(t, '%Y-Q') || CAST(quarter(t) AS VARCHAR)`. */
function timestampText(elements: readonly PatternElement[], datetime: Value): Sql | undefined {
  const pieces: Piece[] = [];
  for (const element of elements) {
    const [previous, piece] = [pieces.at(-1), timestampPiece(element, datetime)];
    if (piece === undefined) return undefined;
    if (typeof piece === 'string' && typeof previous === 'string') pieces.splice(-1, 1, previous + piece);
    else pieces.push(piece);
  }
  const texts = pieces.map((piece) => {
    if (typeof piece !== 'string') return piece;
    return piece.includes('%') ? sql`strftime(${datetime}, ${literal(piece)})` : literal(piece);
  });
  return strict([datetime], join(texts, ' || '));
}

const ofTimestamp: Translation = ([datetime, pattern], { context, unless }) => {
  const local = context.assumes('time') ? castDatetime(context, datetime, 'timestamp') : undefined;
  const elements = parseDatetimePattern(pattern.constant ?? '');
  if (!local || !elements || !timestampText(elements, local)) return undefined;
  return unless(
    isOutsideCommonEra(datetime),
    using(context, local, (shared) => required(timestampText(elements, shared))),
  );
};

/** Postgres gets the intervals that have a negative field, for which each keyword has its own rule. */
const ofInterval: Translation = ([interval, pattern], { unless }) => {
  const pieces = parseDatetimePattern(pattern.constant ?? '')?.map((element) => {
    if ('text' in element) return literal(element.text);
    const number = intervalNumbers[element.keyword];
    return number && numberText(element, number, interval);
  });
  if (!pieces?.every((piece) => piece !== undefined)) return undefined;
  const isNegative = sql`least(${Object.values(intervalFields(interval))}) < 0`;
  return unless(isNegative, strict([interval], join(pieces, ' || ')));
};

export const formatFunctions: Translations = {
  ...each('to_char(timestamp|timestamptz,text)', ofTimestamp),
  'to_char(interval,text)': ofInterval,
};
