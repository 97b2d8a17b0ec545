import type { Definitions, Locale } from '../../replica/definitions.ts';
import type { Query } from './graph.ts';

// The column that holds an ICU locale came in Postgres 15 and was renamed in 17. Some C libraries, such as
// Alpine's, sort by bytes whatever the locale is called.
const localeQuery = `
  SELECT CASE j ->> 'datlocprovider' WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END AS provider,
    coalesce(j ->> 'datlocale', j ->> 'daticulocale', CASE WHEN 'a' > 'B' AND datcollate !~ '^C\\M' THEN 'C' END,
      datcollate::text) AS collate, datctype AS ctype
  FROM pg_database d, to_jsonb(d) j WHERE datname = current_database()`;

// Only settings that change what a query means. Dates still print as ISO, which drivers need, and `public` stays
// in reach, for that is where a replica's shared extensions live.
const settingQuery = `
  SELECT lower(name) AS name, CASE name
    WHEN 'DateStyle' THEN 'ISO,' || split_part(reset_val, ',', 2)
    WHEN 'search_path' THEN CASE WHEN reset_val ~ '(^|,) *"?public"? *(,|$)' THEN reset_val
      ELSE concat_ws(', ', nullif(nullif(reset_val, ''), '""'), 'public') END
    ELSE reset_val END AS value
  FROM pg_settings WHERE name IN ('TimeZone', 'DateStyle', 'search_path', 'default_text_search_config') ORDER BY 1`;

/** What a new session on the source starts with, whatever this one has SET since. */
export async function readDefaults(query: Query): Promise<Omit<Definitions, 'objects'>> {
  const [locale] = await query<Locale>(localeQuery);
  const settings = await query<{ name: string; value: string }>(settingQuery);
  return { locale: locale as Locale, settings: Object.fromEntries(settings.map(({ name, value }) => [name, value])) };
}
