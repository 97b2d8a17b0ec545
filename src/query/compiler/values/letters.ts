import type { Collation } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { literal, raw, type Sql, type SqlPart, sql } from '../sql.ts';
import { bridgeText } from './bridge.ts';
import { using } from './sharing.ts';
import { typed, type Value } from './value.ts';

const lowerCase = 'abcdefghijklmnopqrstuvwxyz';

/**
 * Any character but those that every Unicode locale gives the case that DuckDB does: most of Latin, Cyrillic, and
 * scripts and symbols that have none.
 */
const unsureCase = literal(
  String.raw`[^\x00-\xB4\xB6-\xDE\xE0-\x{12F}\x{132}-\x{148}\x{14A}-\x{17E}\x{400}-\x{4FF}\x{590}-\x{E7F}\x{2000}-\x{20CF}\x{3000}-\x{9FFF}\x{AC00}-\x{D7A3}\x{1F300}-\x{1FAFF}]`,
);

export function beyondAscii(text: SqlPart): Sql {
  return sql`(strlen(${text}) <> length(${text}))`;
}

/** `lower` or `upper` by a collation's rules. */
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
      const isUnsure = sql`${beyondAscii(shared)} AND regexp_matches(${shared}, ${unsureCase})`;
      return sql`CASE WHEN ${isUnsure} THEN ${byPostgres(shared)} ELSE ${fast} END`;
    }
    const alphabets = [literal(lowerCase), literal(lowerCase.toUpperCase())];
    if (direction === 'lower') alphabets.reverse();
    return sql`CASE WHEN ${beyondAscii(shared)} THEN translate(${shared}, ${alphabets}) ELSE ${fast} END`;
  });
}
