import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { serialize } from 'pg-protocol';
import { connect } from '../test/support/source.ts';

/** Connects a client whose connection may be cut without that being an error. */
export async function connectQuietly(url: string): Promise<pg.Client> {
  return (await connect(url)).on('error', () => {});
}

/** Fetches a query's first rows and closes its portal, as the grid of a database tool does. Returns how many came. */
export function preview(client: pg.Client, text: string, rows: number): Promise<number> {
  return new Promise((resolve, reject) => {
    let count = 0;
    const ignore = (): void => {};
    const portal = {
      submit({ stream }: pg.Connection): void {
        const messages = [serialize.parse({ text }), serialize.bind(), serialize.execute({ rows }), serialize.sync()];
        stream.write(Buffer.concat(messages));
      },
      handleDataRow: () => count++,
      handlePortalSuspended: ignore,
      handleCommandComplete: ignore,
      handleError: reject,
      handleReadyForQuery: () => resolve(count),
    };
    client.query(portal);
  });
}

export function listOf(count: number, item: (index: number) => string | number): string {
  return Array.from({ length: count }, (_, index) => item(index)).join();
}

/** Something that another session does again and again. It is given a client of its own and the number of its turn. */
export type Probe = (client: pg.Client, turn: number) => Promise<unknown>;

/** Repeats each probe while `work` runs, and returns the milliseconds that each of its turns took. */
export async function probeDuring<Name extends string>(
  url: string,
  probes: Record<Name, Probe>,
  work: () => Promise<unknown>,
): Promise<Record<Name, number[]>> {
  const sessions = await Promise.all(
    Object.entries<Probe>(probes).map(async ([name, probe]) => {
      const client = await connect(url);
      await probe(client, 0);
      return { name, probe, client, times: [] as number[] };
    }),
  );
  let isDone = false;
  const working = work().finally(() => {
    isDone = true;
  });
  const probing = sessions.map(async ({ probe, client, times }) => {
    do {
      const start = performance.now();
      await probe(client, times.length + 1);
      times.push(performance.now() - start);
      await sleep(50);
    } while (!isDone);
    await client.end();
  });
  await Promise.all([working, ...probing]);
  return Object.fromEntries(sessions.map(({ name, times }) => [name, times])) as Record<Name, number[]>;
}

/** Starts each query in a session of its own, and returns a function that disconnects them all. */
export async function startQueries(url: string, queries: readonly string[]): Promise<() => void> {
  const clients = await Promise.all(queries.map(() => connectQuietly(url)));
  for (const [index, client] of clients.entries()) client.query(String(queries[index])).catch(() => {});
  return () => {
    for (const client of clients) client.connection.stream.destroy();
  };
}
