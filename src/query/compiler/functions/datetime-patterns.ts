/** One element of a pattern for `to_char`, `to_date` or `to_timestamp`. */
export type PatternElement = { readonly text: string } | PatternKeyword;

export interface PatternKeyword {
  /** In upper case. */
  readonly keyword: string;
  /** As it was written, which for a word decides the case of the result. */
  readonly spelling: string;
  /** Whether the prefix `FM` drops its padding. */
  readonly fillMode: boolean;
  /** `TH` or `th`, which asks for an ordinal number. */
  readonly ordinal: string | undefined;
}

/** All of Postgres's keywords. Each comes before those that it starts with. */
const keywords =
  `A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 HH12 HH IDDD ID IW IYYY IYY IY I
  J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM TZ US WW W Y,YYY YYYY YYY YY Y`.split(/\s+/);

const spellings = ['Day', 'Dy', 'Month', 'Mon', ...keywords, ...keywords.map((keyword) => keyword.toLowerCase())];

/** A prefix without a keyword, a backslash and an open quote match nothing. */
const element = new RegExp(
  `(?<prefix>FM|fm)?(?<spelling>${spellings.join('|').replaceAll('.', '\\.')})(?<suffix>TH|th|SP)?` +
    String.raw`|"(?<quoted>[^"\\]*)"|(?!FM|fm|TM|tm)(?<character>[^"\\])`,
  'gy',
);

/** Splits a pattern as Postgres does, and joins adjacent text. Returns nothing for one that only Postgres can read. */
export function parseDatetimePattern(pattern: string): PatternElement[] | undefined {
  const elements: PatternElement[] = [];
  let length = 0;
  for (const match of pattern.matchAll(element)) {
    const { prefix, spelling, suffix, quoted, character } = match.groups ?? {};
    const previous = elements.at(-1);
    const text = quoted ?? character ?? '';
    length += match[0].length;
    if (suffix === 'SP') return undefined;
    if (spelling)
      elements.push({ keyword: spelling.toUpperCase(), spelling, fillMode: Boolean(prefix), ordinal: suffix });
    else if (previous && 'text' in previous) elements.splice(-1, 1, { text: previous.text + text });
    else elements.push({ text });
  }
  return length > 0 && length === pattern.length ? elements : undefined;
}
