import { LRUCache } from 'lru-cache';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import type { Analysis } from '../postgres/requests.ts';
import type { SessionState } from './interface.ts';

/** Clocks change to and from summer time only at whole ones, which alters how a `timetz` is read. */
const quarterHour = 15 * 60_000;

/** Far enough for another date and another time of day. */
const aWhile = 2 * 86_400_000 + 1;

interface Known {
  readonly analysis: Analysis;
  isTimeless?: boolean;
}

/**
 * Analyses statements on one replica version, and spares those that come again. Postgres reads `'now'` and `'today'`
 * while it analyses, so an analysis is reused only once a second one, with the clock put forward, has agreed with it.
 */
export class AnalysisCache {
  /** Sizes are in characters. */
  private readonly known = new LRUCache<string, Known>({
    maxSize: 8e6,
    sizeCalculation: ({ analysis }, key) => key.length + analysis.tree.length,
  });

  constructor(private readonly postgres: EmbeddedPostgres) {}

  async of(sql: string, types: readonly number[], session: SessionState): Promise<Analysis> {
    const { user, settings, transactionStart } = session;
    const key = JSON.stringify([user, [...settings], types, Math.floor(transactionStart / quarterHour)]) + sql;
    const known = this.known.get(key);
    if (known && known.isTimeless === undefined) {
      const later = { ...session, transactionStart: transactionStart + aWhile };
      const second = await this.postgres.analyse(sql, types, later).catch(() => undefined);
      known.isTimeless = second?.tree === known.analysis.tree;
    }
    if (known?.isTimeless) return known.analysis;
    const analysis = await this.postgres.analyse(sql, types, session);
    if (!known) this.known.set(key, { analysis });
    return analysis;
  }
}
