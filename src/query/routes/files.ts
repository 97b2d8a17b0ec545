import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { reportAltered } from '../../replica/damage.ts';
import { listVersions, readVersion } from '../../replica/history.ts';
import { holdsArchivedRows, rowFiles } from '../../replica/table-files.ts';
import { CacheFullError, DamagedFileError, type ObjectStore, type Pin, StorageError } from '../../storage/store.ts';
import { type DatabaseError, sqlError } from '../../wire/errors.ts';
import type { PlannedFile } from '../compiler/context.ts';
import type { Execution } from './execution.ts';

/** The damage that was logged in the last minute, so that a dashboard that keeps asking does not flood the log. */
const logged = new LRUCache<string, true>({ max: 1000, ttl: 60_000 });

/** Makes the files readable and checks them. What is wrong with the storage becomes the error for the client. */
export async function pinFiles({ replica, signal }: Execution, files: readonly PlannedFile[]): Promise<Pin> {
  const { store, logger } = replica;
  try {
    return await store.pin(files, signal).catch(async (error) => {
      throw error instanceof DamagedFileError ? await damageError(error, files, store, logger) : error;
    });
  } catch (error) {
    if (!(error instanceof StorageError)) throw error;
    throw sqlError(error instanceof CacheFullError ? '53100' : '58030', error.message.replaceAll('\n', ' '));
  }
}

async function damageError(
  { key, fault, message }: DamagedFileError,
  files: readonly PlannedFile[],
  store: ObjectStore,
  logger: Logger,
): Promise<DatabaseError> {
  const file = files.find((each) => each.key === key) as PlannedFile;
  const retention = fault === 'missing' ? await retentionOf(store, file) : 'kept';
  if (retention === 'expired') {
    const hint = 'Run the query again in a new transaction, or sync with a longer --retention.';
    return sqlError('72000', 'snapshot too old: the files of this replica version are gone', { hint });
  }
  const hint = remedyFor(file, retention);
  if (!logged.has(message)) {
    logged.set(message, true);
    logger.error({ file: key }, `The replica is damaged: ${store.location}/${message}. ${hint}`);
    if (fault === 'altered') await reportAltered(store, key);
  }
  return sqlError('XX001', `the replica is damaged: ${message}`, { hint });
}

/** Either a kept version names the file, or all versions that named it have expired, or the storage has lost them. */
type FileRetention = 'kept' | 'expired' | 'lost';

/** The versions that name a file are consecutive, so only the oldest kept version since it was added need be read. */
async function retentionOf(store: ObjectStore, file: PlannedFile): Promise<FileRetention> {
  const since = await listVersions(store, file.addedIn);
  for (const { number } of since) {
    const version = await readVersion(store, number);
    if (!version) continue;
    return version.tables.flatMap(rowFiles).some(({ key }) => key === file.key) ? 'kept' : 'expired';
  }
  return since.length > 0 ? 'expired' : 'lost';
}

function remedyFor(file: PlannedFile, retention: FileRetention): string {
  if (retention === 'lost')
    return 'The storage has lost this version of the replica. Bring it back, or run tarndb sync.';
  const isArchived = !('deleted' in file) && holdsArchivedRows(file);
  if (isArchived) return 'It holds archived rows, which no sync can copy again. Restore it from a backup.';
  return 'Run tarndb sync to copy its rows again. If that finds no damage, run tarndb verify first.';
}
