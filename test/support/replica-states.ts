import { setTimeout as sleep } from 'node:timers/promises';
import { latestVersion } from '../../dist/replica/history.js';
import { LocalStore } from '../../dist/storage/local.js';
import { sync } from '../../dist/sync/sync.js';
import { run } from './source.ts';
import { warmAll } from './table-cache.ts';

/**
 * The states that a served replica goes through after its first sync, in this order. Each function takes the replica
 * from the state before to its own, and throws unless it has got there. The source keeps the same rows throughout.
 */
export const laterStates = {
  async deletes(replica) {
    await syncInSmallRanges(replica, { full: true });
    await rewriteRows(replica, 0);
  },
  async warm({ server }) {
    await warmAll(server.url);
    await untilCached(server);
  },
  async following(replica) {
    await rewriteRows(replica, 1);
    await untilCached(replica.server);
  },
};

/** Updates a quarter of the rows of every table to what they are, and syncs that as delete files and small data files. */
async function rewriteRows(replica, remainder) {
  const { source, server } = replica;
  await run(
    source,
    `SET session_replication_role = replica;
    DO $$ DECLARE t record; BEGIN
      FOR t IN SELECT oid::regclass AS name, min(attname) AS column FROM pg_class JOIN pg_attribute ON attrelid = oid
        WHERE relkind = 'r' AND oid >= 16384 AND attnum > 0 AND NOT attisdropped AND attgenerated = '' AND attidentity = ''
        GROUP BY oid
      LOOP
        EXECUTE format('UPDATE ONLY %s SET %2$I = %2$I WHERE (ctid::text::point)[1]::int %% 4 = ${remainder + 1}', t.name, t.column);
      END LOOP;
    END $$`,
  );
  const { number, tables } = await syncInSmallRanges(replica, { deletedShare: 2 });
  const hasNewDeletes = tables.some(({ deletes = [] }) => deletes.some(({ addedIn }) => addedIn === number));
  if (!hasNewDeletes) throw new Error('The sync wrote no deletes.');
  await until(() => server.log().includes(`Serving replica version ${number}"`), server);
}

/** With the usual ranges, a table as small as these is copied whole and never has deletes. Returns the new version. */
async function syncInSmallRanges({ source, storage }, options) {
  const store = new LocalStore(storage);
  const defaults = { url: source, schemaPrefix: '', retention: 3600_000, connections: 1, rangeBytes: 2 ** 22 };
  const { failures } = await sync(store, { ...defaults, ...options }, { warn() {} });
  if (failures.length > 0) throw new Error(`The sync failed: ${JSON.stringify(failures)}`);
  return latestVersion(store);
}

function untilCached(server) {
  const uncached = 'SELECT FROM tarndb.tables WHERE NOT cached AND files > 0';
  return until(async () => (await run(server.url, uncached)).rowCount === 0, server);
}

async function until(isDone, server) {
  for (const deadline = Date.now() + 60_000; !(await isDone()); await sleep(100)) {
    if (Date.now() > deadline) throw new Error(`The server did not catch up:\n${server.log()}`);
  }
}
