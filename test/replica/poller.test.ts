import { afterEach, expect, test, vi } from 'vitest';
import { VersionFollower } from '../../dist/query/engine/version-follower.js';
import { createVersion, emptyVersion, latestVersion, versionKey } from '../../dist/replica/history.js';
import { VersionPoller } from '../../dist/replica/poller.js';
import { openStore } from '../../dist/storage/open.js';
import { bucketOptions, throughProxy } from '../support/s3.ts';

afterEach(() => vi.useRealTimers());

const publish = (store, number) =>
  createVersion(store, { ...emptyVersion, number, publishedAt: new Date().toISOString() });

/** AWS's list prices for S3 Standard in us-east-1, in dollars for one request. */
const prices = { list: 0.005 / 1000, other: 0.0004 / 1000 };

test.each([0, 1])(
  'an idle server with version %d costs under three dollars a month, scrapes included',
  async (number) => {
    const options = await bucketOptions();
    const writer = await openStore(options);
    if (number > 0) await publish(writer, number);
    const counts = { list: 0, other: 0 };
    // Nothing changes, so each distinct request goes to the store once and its reply is repeated.
    const replies = new Map();
    const store = await openStore(
      await throughProxy(options, async (request, _, forward) => {
        counts[request.url.includes('list-type') ? 'list' : 'other']++;
        const key = `${request.method} ${request.url}`;
        if (!replies.has(key)) replies.set(key, await forward());
        return replies.get(key);
      }),
    );
    const first = await latestVersion(store);
    Object.assign(counts, { list: 0, other: 0 });
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
    const polls = vi.spyOn(VersionPoller.prototype, 'newest');
    const follower = new VersionFollower(store, first, { info() {}, error: expect.fail }, expect.fail);
    const metrics = new VersionPoller(store, first);
    const seconds = 300;
    for (let elapsed = 0; elapsed < seconds * 1000; elapsed += 100) {
      if (elapsed % 15_000 === 0) await metrics.newest();
      await vi.advanceTimersByTimeAsync(100);
      await polls.mock.results.at(-1).value;
    }
    follower.close();
    polls.mockRestore();
    expect(counts.other).toBeGreaterThan(seconds);
    const monthly = ((counts.list * prices.list + counts.other * prices.other) * 31 * 86_400) / seconds;
    expect(monthly).toBeLessThan(3);
  },
);

test('the next version is found at once, and a gap or a wipe within three seconds', async () => {
  const store = await openStore(await bucketOptions());
  vi.useFakeTimers({ toFake: ['performance'] });
  const poller = new VersionPoller(store);
  const numberAfter = async (milliseconds) => {
    vi.advanceTimersByTime(milliseconds);
    return (await poller.newest()).number;
  };
  expect(await numberAfter(0)).toBe(0);
  await publish(store, 1);
  expect(await numberAfter(0)).toBe(1);
  await publish(store, 3);
  await store.delete(versionKey(1));
  expect(await numberAfter(3000)).toBe(3);
  await store.delete(versionKey(3));
  expect(await numberAfter(3000)).toBe(0);
  await publish(store, 7);
  expect(await numberAfter(40_000)).toBe(7);
});
