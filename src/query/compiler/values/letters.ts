import type { Collation } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { literal, raw, type Sql, type SqlPart, sql } from '../sql.ts';
import { bridgeText } from './bridge.ts';
import { using } from './sharing.ts';
import { typed, type Value } from './value.ts';

const lowerCase = 'abcdefghijklmnopqrstuvwxyz';

/**
 * Matches a character whose case conversion may depend on the locale or its library, such as `ß` or `Σ`. The ranges
 * that it excludes convert alike everywhere: most of Latin, Cyrillic, and the scripts and symbols that have no case.
 */
const localeDependentCase = literal(
  String.raw`[^\x00-\xB4\xB6-\xDE\xE0-\x{12F}\x{132}-\x{148}\x{14A}-\x{17E}\x{400}-\x{4FF}\x{590}-\x{E7F}\x{2000}-\x{20CF}\x{3000}-\x{9FFF}\x{AC00}-\x{D7A3}\x{1F300}-\x{1FAFF}]`,
);

/** A text has more bytes than characters exactly if some character is not ASCII. */
export function hasNonAscii(text: SqlPart): Sql {
  return sql`(strlen(${text}) <> length(${text}))`;
}

/** Translates `lower` or `upper` under a collation. Postgres converts the texts for which DuckDB might differ. */
export function changeCase(context: Context, direction: 'lower' | 'upper', text: Value, collation: Collation): Sql {
  const byPostgres = (shared: Value): Sql =>
    bridgeText(context, {
      name: direction,
      type: shared.type,
      rare: collation.letters !== 'other',
      remote: (pass) => `pg_catalog.${direction}(${pass(shared)} COLLATE ${collation.reference})`,
    });
  return using(context, typed(context, 'text', text.sql), (shared) => {
    const fast = sql`${raw(direction)}(${shared})`;
    if (collation.letters === 'other') return byPostgres(shared);
    if (collation.letters === 'unicode') {
      const dependsOnLocale = sql`${hasNonAscii(shared)} AND regexp_matches(${shared}, ${localeDependentCase})`;
      return sql`CASE WHEN ${dependsOnLocale} THEN ${byPostgres(shared)} ELSE ${fast} END`;
    }
    const alphabets = [literal(lowerCase), literal(lowerCase.toUpperCase())];
    if (direction === 'lower') alphabets.reverse();
    return sql`CASE WHEN ${hasNonAscii(shared)} THEN translate(${shared}, ${alphabets}) ELSE ${fast} END`;
  });
}
