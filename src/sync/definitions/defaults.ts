import pg from 'pg';
import type { Definitions } from '../../replica/definitions.ts';
import { type Locale, type MoneyFormat, sampleUnits } from '../../replica/locale.ts';
import type { CatalogQuery } from './graph.ts';

// The column that holds an ICU locale came in Postgres 15 and was renamed in 17. Some C libraries, such as
// Alpine's, sort by bytes whatever the locale is called.
const localeQuery = `
  SELECT CASE j ->> 'datlocprovider' WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END AS provider,
    coalesce(j ->> 'datlocale', j ->> 'daticulocale', CASE WHEN 'a' > 'B' AND datcollate !~ '^C\\M' THEN 'C' END,
      datcollate::text) AS collate, datctype AS ctype
  FROM pg_database d, to_jsonb(d) j WHERE datname = current_database()`;

// Only the settings that change what a query means are copied. Dates still print as ISO, which drivers need. `public`
// stays on the search path, because the extensions that a replica's sources share live there.
const settingQuery = `
  SELECT lower(name) AS name, CASE name
    WHEN 'DateStyle' THEN 'ISO,' || split_part(reset_val, ',', 2)
    WHEN 'search_path' THEN CASE WHEN reset_val ~ '(^|,) *"?public"? *(,|$)' THEN reset_val
      ELSE concat_ws(', ', nullif(nullif(reset_val, ''), '""'), 'public') END
    ELSE reset_val END AS value
  FROM pg_settings WHERE name IN ('TimeZone', 'DateStyle', 'search_path', 'default_text_search_config') ORDER BY 1`;

// The bytes of these encodings sort as the code points of their characters do.
const encodingQuery = `
  SELECT name FROM getdatabaseencoding() name WHERE name NOT IN ('UTF8', 'LATIN1', 'SQL_ASCII')`;

// The sample is one smallest unit times a number. A cast from a number would depend on the fraction digits.
const moneyQuery = `
  SELECT current_setting('lc_monetary') AS name, trim(to_char(0, 'L')) AS symbol, digits AS "fractionDigits",
    (unit * ${sampleUnits})::text AS positive, (unit * -${sampleUnits})::text AS negative
  FROM scale(1::money::numeric) digits, LATERAL (SELECT (0.1 ^ digits)::money) smallest (unit)
  WHERE current_setting('lc_monetary') !~ '^(|C|POSIX|C[.].*)$'`;

/**
 * The sync's own session has `lc_monetary` at C, so this goes back to the source's default for one query. A source
 * whose encoding lacks its currency symbol cannot print money at all, and has no format.
 */
async function readMoneyFormat(client: pg.ClientBase, query: CatalogQuery): Promise<MoneyFormat | undefined> {
  await client.query('SAVEPOINT money; SET LOCAL lc_monetary TO DEFAULT');
  const [format] = await query<MoneyFormat>(moneyQuery).catch((error) => {
    if (error instanceof pg.DatabaseError && error.code?.startsWith('22')) return [];
    throw error;
  });
  await client.query('ROLLBACK TO money; RELEASE money');
  return format;
}

/** What a new session on the source starts with, whatever this one has SET since. */
export async function readDefaults(client: pg.ClientBase, query: CatalogQuery): Promise<Omit<Definitions, 'objects'>> {
  const [locale] = await query<Locale>(localeQuery);
  const settings = await query<{ name: string; value: string }>(settingQuery);
  const [encoding] = await query<{ name: string }>(encodingQuery);
  const money = await readMoneyFormat(client, query);
  if (money) settings.push({ name: 'lc_monetary', value: money.name });
  return {
    locale: { ...(locale as Locale), ...(encoding && { encoding: encoding.name }), ...(money && { money }) },
    settings: Object.fromEntries(settings.map(({ name, value }) => [name, value])),
  };
}
