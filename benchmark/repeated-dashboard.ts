import type pg from 'pg';
import { startServer } from '../scripts/tarndb.ts';
import { ask, difference } from '../test/support/compare.ts';
import { connect } from '../test/support/source.ts';
import type { DashboardQuery } from './dashboard-queries.ts';
import { race } from './measure.ts';
import type { Figure } from './report.ts';

/** Times a dashboard whose results are in the result cache, beside its first run on the same warm server. */
export async function repeatedDashboard(
  storage: string,
  postgres: pg.Client,
  queries: readonly DashboardQuery[],
  runs: number,
): Promise<Figure> {
  const server = await startServer(storage, ['--result-cache', '--table-cache=false']);
  const [regular, newcomer] = [await connect(server.url), await connect(server.url)];
  for (const { sql, values = [] } of queries) {
    await ask(regular, sql, values);
    const fault = difference(await ask(postgres, sql, values), await ask(regular, sql, values));
    if (fault) throw new Error(`The reused answer to ${sql} is wrong: ${fault}`);
  }
  const load = async (client: pg.Client): Promise<void> => {
    for (const { sql, values = [] } of queries)
      await client.query({ text: sql, values: [...values], rowMode: 'array' });
  };
  let visit = 0;
  // Settings are part of a result's key, so under a new name every query has to run.
  const first = (): Promise<void> =>
    newcomer.query(`SET application_name = 'visit ${++visit}'`).then(() => load(newcomer));
  const times = await race({ first, again: () => load(regular) }, runs);
  await Promise.all([regular.end(), newcomer.end()]);
  await server.stop();
  return {
    measure: 'A repeated dashboard',
    unit: 'ms',
    ours: times.again,
    beside: ['Its first run', times.first],
    most: 0.02,
  };
}
