import { ask, difference } from '../../support/compare.ts';
import { connect } from '../../support/source.ts';
import { type GeneratedQuery, generate, zones } from './generate.ts';
import { shrink } from './shrink.ts';

/**
 * - `equal`: the replica gave Postgres's answer.
 * - `refused`: the replica named a construct that needs the fallback.
 * - `defect`: it refused too, but after an unknown error of DuckDB or of the compiler. The fallback would have answered.
 * - `wrong`: it gave another answer, or any other error.
 * - `rejected`: Postgres itself gave an error, so there is nothing to compare.
 */
export interface Verdict {
  readonly kind: 'equal' | 'refused' | 'defect' | 'wrong' | 'rejected';
  readonly detail?: string;
  readonly hasRows?: boolean;
}

const refusal = /^DuckDB cannot run (.*), and the fallback is off$/s;
const unknownReason = /^(this query|a statement of this shape)/;

/** Sends generated queries to a Postgres and to its replica, with a session on each for every time zone. */
export class Trial {
  private constructor(private readonly sessions) {}

  static async open(postgresUrl, replicaUrl) {
    const sessions = new Map();
    for (const zone of zones) {
      const [postgres, replica] = [await connect(postgresUrl), await connect(replicaUrl)];
      await postgres.query(`SET TimeZone = '${zone}'; SET statement_timeout = '5s'; SET jit = off`);
      await replica.query(`SET TimeZone = '${zone}'; SET statement_timeout = '60s'; SET tarndb.fallback = off`);
      sessions.set(zone, { postgres, replica });
    }
    return new Trial(sessions);
  }

  async close() {
    for (const { postgres, replica } of this.sessions.values()) await Promise.all([postgres.end(), replica.end()]);
  }

  async judge({ sql, zone, ordered, exact }: GeneratedQuery): Promise<Verdict> {
    const { postgres, replica } = this.sessions.get(zone);
    const expected = await ask(postgres, sql);
    if (expected.error) return { kind: 'rejected', detail: expected.message };
    const actual = await ask(replica, sql);
    const reason = actual.error === '0A000' && refusal.exec(actual.message)?.[1];
    if (reason) return { kind: unknownReason.test(reason) ? 'defect' : 'refused', detail: reason };
    const detail = difference(expected, actual, { ordered, exact });
    return { kind: detail ? 'wrong' : 'equal', detail, hasRows: expected.rows.length > 0 };
  }

  /** A short query that fails in the same way: with the same error, or with none. */
  async shrunk(query: GeneratedQuery, verdict: Verdict) {
    const symptom = ({ kind, detail }: Verdict) => `${kind} ${/^([0-9A-Z]{5}|this query) \D{0,60}/.exec(detail ?? '')}`;
    const small = await shrink(query, async (candidate) => symptom(await this.judge(candidate)) === symptom(verdict));
    const { detail = verdict.detail } = await this.judge(small);
    return { sql: `SET TimeZone = '${small.zone}'; ${small.sql}`, detail };
  }

  /** Compares `count` queries that Postgres accepts, from the number `first` on. */
  async run({
    seed,
    count,
    first = 0,
    shrinks = true,
    onFailure = (_failure) => {},
    onCompared = (_count, _tally) => {},
  }) {
    const tally = { equal: 0, equalWithRows: 0, refused: {}, rejected: {}, defect: [], wrong: [] };
    for (let [number, compared] = [first, 0]; compared < count; number++) {
      const query = generate(seed, number);
      const verdict = await this.judge(query);
      const { kind, detail, hasRows } = verdict;
      if (kind === 'equal') {
        tally.equal++;
        if (hasRows) tally.equalWithRows++;
      } else if (kind === 'wrong' || kind === 'defect') {
        const example = shrinks ? await this.shrunk(query, verdict) : { sql: query.sql, detail };
        tally[kind].push({ number, ...example });
        onFailure({ kind, number, ...example });
      } else {
        tally[kind][detail] = (tally[kind][detail] ?? 0) + 1;
      }
      if (kind === 'rejected') continue;
      compared++;
      onCompared(compared, tally);
    }
    return tally;
  }
}
