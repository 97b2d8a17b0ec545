import { each, strict, type Translations } from '../expressions/translation.ts';
import { join, literal, type Sql, sql } from '../sql.ts';
import { required } from '../unsupported.ts';
import { using } from '../values/sharing.ts';
import type { Value } from '../values/value.ts';
import { castDatetime } from '../values/zones.ts';
import { isOutsideCommonEra } from './datetime-fields.ts';

/** `to_char` patterns for numbers, as `strftime` writes them. */
const numbers: Readonly<Record<string, string>> = {
  YYYY: '%Y',
  IYYY: '%G',
  YY: '%y',
  MM: '%m',
  DDD: '%j',
  DD: '%d',
  IW: '%V',
  ID: '%u',
  HH24: '%H',
  HH12: '%I',
  HH: '%I',
  MI: '%M',
  SS: '%S',
  MS: '%g',
  US: '%f',
};

/** Patterns for words, whose own case is that of the result. Whole names are padded to nine letters. */
const words: Readonly<Record<string, string>> = { MONTH: '%B', MON: '%b', DAY: '%A', DY: '%a', AM: '%p', PM: '%p' };

/** Matches one element of a pattern. A pattern with any other, such as `TH`, `SSSS` or `Y,YYY`, is left to Postgres. */
const token =
  /(?<fillMode>FM)?(?:(?<word>MONTH|Month|month|MON|Mon|mon|DAY|Day|day|DY|Dy|dy|AM|PM|am|pm)|(?<number>YYYY|IYYY|YY(?![Yy])|MM|DDD|DD|IW|ID(?![Dd]{2})|HH24|HH12|HH|MI|SS(?![Ss])|MS|US|Q|yyyy|mm|dd(?!d)|hh24|mi|ss(?!s)))|"(?<quoted>[^"\\]*)"|(?<separator>[ \-/:.,_])/y;

function formatted(pattern: string, datetime: Value): Sql | undefined {
  const pieces: Sql[] = [];
  const field = (format: string | undefined): Sql => sql`strftime(${datetime}, ${literal(format ?? '')})`;
  for (token.lastIndex = 0; token.lastIndex < pattern.length; ) {
    const { fillMode, word, number, quoted, separator } = token.exec(pattern)?.groups ?? {};
    const text = quoted ?? separator;
    if (text !== undefined) pieces.push(literal(text));
    else if (word) {
      const name = field(words[word.toUpperCase()]);
      const cased =
        word === word.toUpperCase() ? sql`upper(${name})` : word === word.toLowerCase() ? sql`lower(${name})` : name;
      pieces.push(!fillMode && /^(month|day)$/i.test(word) ? sql`rpad(${cased}, 9, ' ')` : cased);
    } else if (number === 'Q') pieces.push(sql`CAST(quarter(${datetime}) AS VARCHAR)`);
    else if (number && !(fillMode && /^[MU]S$/.test(number))) {
      const digits = field(numbers[number.toUpperCase()]);
      pieces.push(fillMode ? sql`CAST(CAST(${digits} AS INTEGER) AS VARCHAR)` : digits);
    } else return undefined;
  }
  return pieces.length > 0 ? strict([datetime], join(pieces, ' || ')) : undefined;
}

export const formatFunctions: Translations = {
  ...each('to_char(timestamp|timestamptz,text)', ([datetime, pattern], { context, unless }) => {
    const local = context.assumes('time') ? castDatetime(context, datetime, 'timestamp') : undefined;
    const format = pattern.constant ?? '';
    if (!local || !formatted(format, local)) return undefined;
    return unless(
      isOutsideCommonEra(datetime),
      using(context, local, (shared) => required(formatted(format, shared))),
    );
  }),
};
