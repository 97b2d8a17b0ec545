import { storedFiles } from '../../dist/replica/table-files.js';
import { alterations } from './workload.ts';

const minute = 60_000;
const hour = 60 * minute;

const isStatement = ({ kind }) => kind === 'statement';
const isStorage = ({ kind }) => kind === 'storage';
const isStorageWrite = ({ operation }) => ['put', 'create', 'upload', 'delete'].includes(operation);
const storageError = { error: 'The simulated storage failed.' };

function publishedFile({ checks, storage }, random) {
  const files = checks.latest.tables.flatMap((table) =>
    storedFiles(table).map((file) => ({ ...file, isArchive: table.archive })),
  );
  return random.pick(files.filter((file) => storage.isIntact(file)));
}

/**
 * What can befall a sync just before one of its steps. A fault is chosen by `weight` among those that `fit` the step.
 * `inject` returns false if it turns out to have nothing to act on. It may set `step.replace` to change how the step
 * goes. Each alteration of the source is counted under its own name.
 */
export const faults = [
  ...Object.keys(alterations).map((name) => ({
    name,
    weight: 10,
    isAlteration: true,
    inject: ({ episode, sync, random }) => episode.changes.alter(name, random, sync),
  })),
  {
    name: 'backend terminated',
    weight: 15,
    async inject({ episode, sync, random }) {
      const connection = random.pick(sync.process.proxy.connections().filter(({ backend }) => backend));
      if (!connection) return false;
      await episode.source.terminate(connection.backend);
      await connection.closed;
    },
  },
  {
    name: 'connection reset',
    weight: 10,
    async inject({ sync, random }) {
      const connection = random.pick(sync.process.proxy.connections());
      if (!connection) return false;
      await connection.reset();
    },
  },
  { name: 'reply cut short', weight: 15, fits: isStatement, inject: ({ step }) => step.connection.cutNextReply() },
  { name: 'source crashed', weight: 3, inject: ({ episode }) => episode.source.crash() },
  {
    // A sync copies a commit that the crash then takes back, and the next write gets the same xid and ctid.
    name: 'source crashed, losing commits',
    weight: 3,
    async inject({ episode, random }) {
      await episode.source.stopFlushing();
      await episode.changes.write(random);
      await episode.syncQuietly();
      await episode.source.crash();
      await episode.changes.write(random);
    },
  },
  { name: 'source restarted', weight: 4, inject: ({ episode }) => episode.source.restart() },
  { name: 'source moved', weight: 3, inject: ({ episode, random }) => episode.source.move(random.below(3)) },
  { name: 'sync killed', weight: 15, inject: ({ episode, sync }) => episode.kill(sync) },
  {
    name: 'sync killed after a write',
    weight: 25,
    fits: isStorageWrite,
    inject({ episode, sync, step }) {
      step.replace = async () => {
        await episode.store(sync, step);
        await episode.kill(sync);
      };
    },
  },
  {
    // The two then take turns at random points.
    name: 'concurrent sync',
    weight: 30,
    async inject({ episode, random }) {
      if (!episode.hasRoomForSync) return false;
      await episode.changes.makeSome(random);
      await episode.startSync();
    },
  },
  {
    name: 'sync paused while others run',
    weight: 20,
    async inject({ episode, random }) {
      if (!episode.hasRoomForSync) return false;
      for (let others = 1 + random.below(2); others > 0; others--) {
        episode.passTime(random.pick([minute, 10 * minute, 20 * minute, 2 * hour, 25 * hour]));
        await episode.changes.makeSome(random);
        await episode.syncQuietly({ schemaPrefix: random.pick(episode.schemaPrefixes) });
      }
    },
  },
  {
    name: 'clock skewed',
    weight: 15,
    inject({ episode, sync, random }) {
      episode.skew(sync, random.pick([-1, 1]) * random.pick([minute, 20 * minute, 25 * hour]));
    },
  },
  {
    name: 'storage error',
    weight: 50,
    fits: isStorage,
    inject({ step }) {
      step.replace = () => step.answer(storageError);
    },
  },
  {
    name: 'storage reply lost',
    weight: 80,
    fits: isStorageWrite,
    inject({ episode, sync, step }) {
      step.replace = async () => {
        await episode.store(sync, step);
        step.answer(storageError);
      };
    },
  },
  {
    name: 'storage outage',
    weight: 10,
    fits: isStorage,
    inject({ sync }) {
      sync.storageError = storageError;
    },
  },
  {
    name: 'file deleted',
    weight: 8,
    inject({ episode, random }) {
      const file = publishedFile(episode, random);
      if (!file) return false;
      episode.damage(file);
    },
  },
  {
    name: 'file cut short',
    weight: 8,
    inject({ episode, random }) {
      const file = publishedFile(episode, random);
      if (!file) return false;
      episode.damage(file, random.below(file.bytes));
    },
  },
];

/** These can befall only a sync that follows a replication slot. */
export const slotFaults = [
  {
    name: 'slot advanced',
    weight: 8,
    async inject({ episode, random }) {
      await episode.changes.write(random);
      await episode.source.takeSlot('pg_replication_slot_advance($1, pg_current_wal_flush_lsn())');
    },
  },
  {
    name: 'slot replaced',
    weight: 8,
    async inject({ episode, random }) {
      await episode.changes.write(random);
      await episode.changes.commitOpenWrite();
      await episode.source.takeSlot(
        'pg_drop_replication_slot($1)',
        "pg_create_logical_replication_slot($1, 'pgoutput')",
      );
    },
  },
  {
    name: 'publication dropped',
    weight: 4,
    async inject({ episode, random }) {
      const refusal = await episode.source.administer(`DROP PUBLICATION ${episode.source.slot}`);
      if (refusal) return false;
      await episode.changes.write(random);
    },
  },
  {
    name: 'publication muted for a write',
    weight: 8,
    async inject({ episode, random }) {
      const publish = (changes) =>
        episode.source.administer(`ALTER PUBLICATION ${episode.source.slot} SET (publish = '${changes}')`);
      const refusal = await publish('truncate');
      if (refusal) return false;
      await episode.changes.write(random);
      await publish('insert, update, delete');
    },
  },
];
