import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MemoryBudget } from '../../../dist/query/resources/memory-budget.js';
import { MemoryGuard } from '../../../dist/query/resources/memory-guard.js';
import { sqlError } from '../../../dist/wire/errors.js';

const megabyte = 2 ** 20;

test('the default budget follows a container’s limit, and a budget that is too small is raised', () => {
  const limit = vi.spyOn(process, 'constrainedMemory').mockReturnValue(1500 * megabyte);
  expect(new MemoryBudget().total).toBe(1200 * megabyte);
  limit.mockRestore();
  expect(new MemoryBudget(megabyte).total).toBe(640 * megabyte);
});

/** A guard over a budget of 1,000 MB, whose process is as large as the test says. */
function guarded() {
  const state = { megabytes: 500, closed: [], checks: 0 };
  const guard = new MemoryGuard(new MemoryBudget(1000 * megabyte), { warn() {} }, () => {
    state.checks++;
    return state.megabytes * megabyte;
  });
  const watch = (pid, run) => guard.watch({ pid, isWaiting: () => false }, new AbortController().signal, run);
  return Object.assign(state, {
    watch,
    async grow(megabytes) {
      const { checks } = state;
      await expect.poll(() => state.checks).toBeGreaterThan(checks);
      state.megabytes = megabytes;
    },
    /** Starts a statement that works until it is stopped. */
    work(pid) {
      const batches = watch(pid, async function* (signal) {
        yield await new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
      });
      batches.next().catch(({ code }) => state.closed.push(`${pid}: ${code}`));
    },
    /** Opens an endless result, and reads its first batch. */
    async open(pid, batchBytes) {
      const batches = watch(pid, async function* () {
        try {
          for (;;) yield { count: 1, bytes: { length: batchBytes } };
        } finally {
          state.closed.push(`${pid}`);
        }
      });
      await batches.next();
      return batches;
    },
  });
}

test('past the budget, the newest statement that may be to blame is ended', async () => {
  const server = guarded();
  server.work(1);
  server.work(2);
  await server.grow(990);
  server.work(3);
  await server.grow(1010);
  await expect.poll(() => server.closed, { interval: 5 }).toEqual(['2: 53200']);
  server.megabytes = 500;
});

test('while the process goes on growing, statements are ended without a pause, and at last all at once', async () => {
  const server = guarded();
  for (const pid of [1, 2, 3, 4]) server.work(pid);
  const closedAt = async (megabytes) => {
    await server.grow(megabytes);
    await server.grow(megabytes);
    return server.closed.map((entry) => entry[0]).join('');
  };
  // The guard's clock stands still, so that no pause runs out.
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  onTestFinished(() => vi.restoreAllMocks());
  expect([await closedAt(1010), await closedAt(1020), await closedAt(1040)]).toEqual(['4', '4', '43']);
  server.megabytes = 1070;
  await expect.poll(() => server.closed).toHaveLength(4);
});

test('when memory is short, the oldest large unread results are dropped, and reading on is an error', async () => {
  const server = guarded();
  const small = await server.open(1, 1000);
  const oldest = await server.open(2, 7 * megabyte);
  const newest = await server.open(3, 7 * megabyte);
  await setTimeout(600);
  await server.grow(760);
  await expect.poll(() => server.closed).toEqual(['2']);
  server.megabytes = 500;
  await expect(oldest.next()).rejects.toMatchObject({ code: '53200' });
  expect([(await small.next()).done, (await newest.next()).done]).toEqual([false, false]);
});

test('a query that lacks memory because of others’ open cursors runs again without them', async () => {
  const server = guarded();
  for (const pid of [1, 2, 3]) await server.open(pid, 15 * megabyte);
  await setTimeout(600);
  const rows = { count: 1, bytes: Buffer.of(1) };
  const query = server.watch(4, async function* () {
    if (server.closed.length === 0) throw sqlError('53200', 'out of memory');
    yield rows;
  });
  expect((await query.next()).value).toBe(rows);
  expect(server.closed).toEqual(['1', '2']);
});
