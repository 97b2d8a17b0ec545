import { icebergRoot } from '../replica/export.ts';
import { createVersion, latestVersion } from '../replica/history.ts';
import type { Lease } from '../replica/lease.ts';
import { folderOf } from '../replica/names.ts';
import { storedFiles } from '../replica/table-files.ts';
import type { ReplicaVersion } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import { type Changes, nextVersion } from './next-version.ts';
import { Interrupted } from './source/faults.ts';

/**
 * Creates the next version. If other syncs published meanwhile, the changes go on top of theirs. With `afresh`, it reuses
 * no earlier pack, since one may still hold the bounds of a column that has been excluded.
 */
export async function publish(
  store: ObjectStore,
  lease: Lease,
  changes: Changes,
  afresh = false,
): Promise<ReplicaVersion> {
  const mayCommit = await lease.beginCommit();
  if (!mayCommit) throw new Interrupted('The sync stalled for so long that another sync removed its files.', 'run');
  for (;;) {
    const latest = await latestVersion(store, changes.base);
    const version = nextVersion(latest, changes, icebergRoot(store));
    await lease.buildOn(latest.number);
    const created = await createVersion(store, version, afresh ? undefined : latest);
    if (!created) continue;
    const files = version.tables.flatMap(storedFiles);
    lease.markPublished(new Set(changes.drafts.map(folderOf)), files);
    return version;
  }
}
