import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { startPostgres } from '../scripts/postgres.ts';
import { createTables } from '../test/query/generator/tables.ts';
import { Trial } from '../test/query/generator/trial.ts';
import { laterStates } from '../test/support/replica-states.ts';
import { run } from '../test/support/source.ts';
import type { Options } from './options.ts';
import { report, workFolder } from './report.ts';
import { serve } from './served.ts';

const progressEvery = 1000;

/** Compares generated queries with Postgres. It fails if any answer is wrong. */
export async function queries({ seed, first, count, state, serve: lingers }: Options): Promise<void> {
  const cluster = await startPostgres();
  const source = `${cluster.url}/postgres`;
  await run(source, createTables(seed));
  const storage = join(workFolder, `queries-${process.pid}`);
  const served = await serve(source, storage, ['--cache-path', `${storage}-cache`]);
  const states = Object.keys(laterStates);
  if (state !== undefined && !states.includes(state)) throw new Error(`--state must be one of ${states.join(', ')}.`);
  for (const advance of Object.values(laterStates).slice(0, states.indexOf(state ?? '') + 1))
    await advance({ source, storage, server: served.server });
  const trial = await Trial.open(source, served.server.url);

  const start = performance.now();
  const seconds = (): number => Math.round((performance.now() - start) / 1000);
  const tally = await trial.run({
    seed,
    first,
    count,
    onFailure: ({ kind, number, sql, detail }) => console.log(`Query ${number} (${kind}): ${detail}\n  ${sql}`),
    onCompared(compared, { equal, wrong }) {
      if (compared % progressEvery > 0) return;
      console.error(`${compared} compared in ${seconds()} s: ${equal} equal, ${wrong.length} wrong`);
    },
  });

  printReasons('Refused, with the fallback off', tally.refused);
  printReasons('Rejected by Postgres, and replaced', tally.rejected);
  const figures = Object.entries({
    Compared: count,
    Equal: tally.equal,
    'Equal, with at least one row': tally.equalWithRows,
    'Refused for a known reason': count - tally.equal - tally.defect.length - tally.wrong.length,
    'Refused after an unknown error': tally.defect.length,
    Wrong: tally.wrong.length,
  }).map(([measure, ours]) => ({ measure, unit: 'queries', ours }));
  report('queries', figures, { seed, first, state, seconds: seconds(), ...tally });
  // A query that fails on the table cache gets its answer from the files, so only the log shows it.
  for (const line of served.server.log().match(/^.*"warn".*(table cache|could not run as compiled).*$/gm) ?? [])
    console.log(line);
  if (tally.wrong.length > 0) process.exitCode = 1;

  await trial.close();
  await served.stop(lingers);
  await cluster.stop();
  for (const folder of [storage, `${storage}-cache`]) rmSync(folder, { recursive: true, force: true });
}

function printReasons(title: string, counts: Record<string, number>): void {
  console.log(`\n${title}:`);
  const commonestFirst = Object.entries(counts).sort(([, a], [, b]) => b - a);
  for (const [reason, times] of commonestFirst) console.log(`${String(times).padStart(7)}  ${reason}`);
}
