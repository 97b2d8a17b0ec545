import type { Logger } from 'pino';
import { dropSlot } from '../sync/slot/setup.ts';
import type { Config } from './options.ts';
import { syncOptions } from './sync.ts';

export async function run(config: Config, logger: Logger): Promise<void> {
  const { url } = syncOptions(config);
  const slot = config.pgReplicationSlot;
  if (!slot) throw new Error('No slot is given. Add --pg-replication-slot with its name, or set PG_REPLICATION_SLOT.');
  const { hadSlot, hadPublication } = await dropSlot({ url, slot });
  logger.info(hadSlot ? `Dropped the replication slot "${slot}".` : `The source has no replication slot "${slot}".`);
  logger.info(hadPublication ? `Dropped the publication "${slot}".` : `The source has no publication "${slot}".`);
}
