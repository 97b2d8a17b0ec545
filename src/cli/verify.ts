import { rmSync } from 'node:fs';
import type { Logger } from 'pino';
import { labelOf } from '../replica/names.ts';
import { openStore } from '../storage/open.ts';
import { temporaryFolder } from '../storage/temporary.ts';
import { type Verdict, verify } from '../sync/verify.ts';
import type { Config } from './options.ts';
import { numberText, tableText } from './report.ts';
import { syncOptions } from './sync.ts';

export async function run(config: Config, logger: Logger): Promise<void> {
  const options = syncOptions(config);
  // The cache starts empty, so that the stored bytes are checked and not an earlier copy of them.
  const cachePath = temporaryFolder();
  process.once('exit', () => rmSync(cachePath, { recursive: true, force: true }));
  const tables = await verify(await openStore({ ...config, cachePath }), options, (message) => logger.warn(message));
  console.log(config.json ? JSON.stringify({ tables }, null, 2) : reportOf(tables));
  if (tables.some(({ state }) => state === 'damaged' || state === 'unknown')) process.exitCode = 1;
}

function reportOf(tables: readonly Verdict[]): string {
  const rows = tables.map((table) => [
    labelOf(table),
    ...[table.replicaRows, table.sourceRows].map((count) => (count === null ? '' : numberText(count))),
    table.detail ? `${table.state}: ${table.detail}` : table.state,
  ]);
  const states = tables.map(({ state }) => state);
  const counts = [...new Set(states)].map((state) => `${states.filter((other) => other === state).length} ${state}`);
  const advice = states.includes('damaged') ? ' tarndb sync --full repairs all but files of archived rows.' : '';
  const table = tableText([['Table', 'Replica', 'Source', 'Result'], ...rows], 1, 2);
  return `${table}\n\nTables: ${counts.join(', ') || 'none'}.${advice}`;
}
