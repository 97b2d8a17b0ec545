import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ResultCache } from '../../../dist/query/engine/result-cache.js';

const replica = { tables: new Map([['t', {}]]) };

/** A query whose runs each wait to be told their batches' sizes, or their error. */
function controlledQuery(key = 'q') {
  const runs = [];
  async function* run({ signal, session }) {
    const sizes = await new Promise((end, fail) => {
      runs.push({ end, fail, session });
      signal.addEventListener('abort', () => fail(signal.reason));
    });
    for (const size of sizes) yield { count: 1, bytes: new Uint8Array(size) };
  }
  return { key, tableKeys: ['t'], run, runs };
}

function start(cache, query, version = replica) {
  const controller = new AbortController();
  const batches = cache.answer(
    { replica: version, session: { notice() {}, waitFor: (_, work) => work }, signal: controller.signal },
    query,
  );
  const read = async () => {
    const sizes = [];
    for await (const { bytes } of batches) sizes.push(bytes.length);
    return sizes;
  };
  return { sizes: read().catch(String), cancel: () => controller.abort('cancelled') };
}

test('identical queries that arrive together run once, and a cancel ends only its own', async () => {
  const [cache, query] = [new ResultCache(100_000), controlledQuery()];
  const [first, second, ...others] = [1, 2, 3, 4].map(() => start(cache, query));
  second.cancel();
  await setImmediate();
  expect(query.runs).toHaveLength(1);
  first.cancel();
  await setImmediate();
  expect(query.runs).toHaveLength(2);
  query.runs[1].end([3]);
  expect(await Promise.all([first, second, ...others].map(({ sizes }) => sizes))).toEqual([
    'cancelled',
    'cancelled',
    [3],
    [3],
  ]);
});

test('a query does not wait for the same one on other rows', async () => {
  const [cache, query] = [new ResultCache(100_000), controlledQuery()];
  const queries = [start(cache, query), start(cache, query, { tables: new Map([['t', {}]]) })];
  for (const [index, { end }] of query.runs.entries()) end([index + 1]);
  expect(await Promise.all(queries.map(({ sizes }) => sizes))).toEqual([[1], [2]]);
});

test.each([
  ['fails', ({ fail }) => fail('failed'), 'failed'],
  ['returns too much', ({ end }) => end([20_000, 20_000, 5]), [20_000, 20_000, 5]],
  ['raises a notice', ({ end, session }) => [session.notice({}), end([1])], [1]],
])('if a run %s, nothing is kept and those that waited run at once', async (_, finish, outcome) => {
  const [cache, query] = [new ResultCache(100_000), controlledQuery()];
  const queries = [1, 2, 3].map(() => start(cache, query));
  finish(query.runs[0]);
  await setImmediate();
  expect(query.runs).toHaveLength(3);
  for (const { end } of query.runs.slice(1)) end([7]);
  expect(await Promise.all(queries.map(({ sizes }) => sizes))).toEqual([outcome, [7], [7]]);
  expect(cache.usage()).toEqual({ bytes: 0, hits: 0, misses: 3 });
});

test('the cache keeps to its size', async () => {
  const cache = new ResultCache(100_000);
  for (let number = 0; number < 20; number++) {
    const query = controlledQuery(`q${number}`);
    const { sizes } = start(cache, query);
    query.runs[0].end([20_000]);
    await sizes;
  }
  expect(cache.usage().bytes).toBeGreaterThan(60_000);
  expect(cache.usage().bytes).toBeLessThanOrEqual(100_000);
});
