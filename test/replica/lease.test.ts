import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listVersions, readVersion } from '../../dist/replica/history.js';
import { intercept, pausing, Replica } from '../support/replica.ts';

const tables =
  'CREATE TABLE x AS SELECT g, md5(g::text) FROM generate_series(1, 5000) g; CREATE TABLE y AS SELECT 1 AS n';
const shard = (name) => ({ include: [`public.${name}`], preserveUnsynced: true, retention: 0 });

/** Makes the leases look like those of syncs on another machine that have been silent for this long. */
async function silence(replica, hours) {
  for (const key of await replica.keys(/runs/)) {
    const path = replica.store.localPath(key);
    writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), owner: 'elsewhere-1' }));
    const time = new Date(Date.now() - hours * 3600_000);
    utimesSync(path, time, time);
  }
}

async function expectNoMissingFile(replica) {
  const keys = await replica.keys();
  for (const { number } of await listVersions(replica.store)) {
    const files = (await readVersion(replica.store, number)).tables.flatMap((table) => table.files);
    expect(keys).toEqual(expect.arrayContaining(files.map(({ key }) => key)));
  }
}

/** A store that freezes at the first operation which matches, as a paused process would, while `action` runs. */
function freezing(store, matches, action) {
  let frozen = null;
  const started = [];
  return intercept(store, async (operation, key, proceed) => {
    if (matches(operation, key)) frozen ??= Promise.allSettled(started).then(action);
    if (frozen) await frozen;
    started.push(proceed());
    return started.at(-1);
  });
}

function fourthUpload() {
  let uploads = 0;
  return (operation) => operation === 'upload' && ++uploads === 4;
}

test('a sync whose lease was swept while it was paused starts again', async () => {
  const replica = await Replica.of(tables);
  const sweep = async () => {
    await silence(replica, 25);
    await replica.sync(shard('y'));
    expect(await replica.keys(/runs|x\/data.*-1\./)).toEqual([]);
  };
  await replica.sync(shard('x'), freezing(replica.store, fourthUpload(), sweep));
  expect(replica.warnings).toContainEqual(expect.stringMatching(/Starting again.*stalled/));
  await replica.expectMirror();
});

test('a sync that pauses in the middle of its commit keeps its files and its place in the history', async () => {
  const replica = await Replica.of(tables);
  const overtake = async () => {
    await silence(replica, 25);
    for (let count = 0; count < 3; count++) await replica.sync(shard('y'));
  };
  await replica.sync(shard('x'), pausing(replica.store, 'create', overtake));
  await expectNoMissingFile(replica);
  await replica.expectMirror();
});

test('a sweep spares a sync that wakes and begins to commit just before its lease is removed', async () => {
  const replica = await Replica.of(tables);
  let wake;
  const asleep = new Promise((resolve) => {
    wake = resolve;
  });
  let committing;
  await new Promise((frozen) => {
    const store = freezing(replica.store, fourthUpload(), () => {
      frozen();
      return asleep;
    });
    committing = replica.syncUpToCommit(shard('x'), store);
  });
  await silence(replica, 25);
  const [token] = await replica.keys(/token/);
  const isRemoval = (operation, key) => operation === 'delete' && key === token;
  await replica.sync(
    shard('y'),
    freezing(replica.store, isRemoval, () => {
      wake();
      return committing;
    }),
  );
  await (await committing).commit();
  expect(replica.warnings).toEqual([]);
  await replica.expectMirror();
});

test("a sync whose clock is a day ahead leaves a running sync's lease alone", async () => {
  const replica = await Replica.of(tables);
  const skewed = async () => {
    await silence(replica, 0);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3600_000);
    onTestFinished(() => clock.mockRestore());
    await replica.sync(shard('y'));
    clock.mockRestore();
  };
  await replica.sync(shard('x'), pausing(replica.store, 'upload', skewed));
  expect(replica.warnings).toEqual([]);
  await replica.expectMirror();
});

test('a finished range whose file has gone is not inherited', async () => {
  const replica = await Replica.of(tables);
  const failing = pausing(replica.store, 'create', () => Promise.reject(new Error('The commit failed.')));
  await expect(replica.sync({}, failing)).rejects.toThrow('The commit failed.');
  await replica.store.delete((await replica.keys(/x\/data/))[0]);
  await replica.sync();
  await replica.expectMirror();
});
