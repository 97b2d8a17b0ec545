import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Admission } from '../../../dist/query/resources/admission.js';

const rows = { count: 1, bytes: Buffer.of(1) };
let lastPid = 0;

/** A query that runs until it is told to finish, and counts its attempts. */
function submit(admission, { client = 'a', pid = ++lastPid, sql = `query ${lastPid}`, storedRows = 100 } = {}) {
  const controller = new AbortController();
  const query = {
    pid,
    attempts: 0,
    isRunning: false,
    finish() {},
    cancel: () => controller.abort(new Error('cancelled')),
  };
  const session = { pid, client, waitFor: (_event, work) => work };
  const batches = admission.run(
    { session, signal: controller.signal, sql, rows: storedRows },
    async function* (signal) {
      query.attempts++;
      query.isRunning = true;
      await new Promise((resolve, reject) => {
        query.finish = resolve;
        signal.addEventListener('abort', () => reject(signal.reason));
      }).finally(() => {
        query.isRunning = false;
      });
      yield rows;
    },
  );
  const outcome = batches.next().then(
    ({ value }) => value,
    ({ message }) => message,
  );
  return Object.assign(query, { outcome });
}

const unlimited = (slots) => ({ slots, allowance: Infinity });
const running = (queries) => expect.poll(() => queries.map(({ isRunning }) => Number(isRunning)).join(''));

test('the queue serves the client with the fewest queries, and a first batch frees a slot', async () => {
  const admission = new Admission([unlimited(2)]);
  const queries = [...'aaaabb'].map((client) => submit(admission, { client }));
  await running(queries).toBe('110010');
  queries[0].finish();
  queries[4].finish();
  await running(queries).toBe('010001');
  queries[2].cancel();
  expect(await queries[2].outcome).toBe('cancelled');
  queries[1].finish();
  await running(queries).toBe('000101');
  expect(queries.map(({ attempts }) => attempts)).toEqual([1, 1, 0, 1, 1, 1]);
  for (const query of queries) query.cancel();
});

test('a query that outlasts its trial gives way to a cheap one, and later runs to its end', async () => {
  const admission = new Admission([{ slots: 1, allowance: 5 }, unlimited(1)]);
  const queries = [submit(admission), submit(admission, { sql: 'heavy' }), submit(admission), submit(admission)];
  const [first, heavy, otherHeavy, cheap] = queries;
  await running(queries).toBe('1001');
  const repeated = submit(admission, { sql: 'heavy' });
  otherHeavy.cancel();
  cheap.finish();
  expect(await cheap.outcome).toBe(rows);
  first.finish();
  await running(queries).toBe('0100');
  expect([heavy.attempts, repeated.attempts]).toEqual([2, 0]);
  repeated.cancel();
  heavy.finish();
  expect(await heavy.outcome).toBe(rows);
});

test('a query on trial takes over a free slot without starting again', async () => {
  const admission = new Admission([{ slots: 1, allowance: 1e9 }, unlimited(1)]);
  const queries = [100, 100, 100, 10, 100].map((storedRows) => submit(admission, { storedRows }));
  await running(queries).toBe('11100');
  queries[2].finish();
  queries[0].finish();
  await running(queries).toBe('01010');
  expect(queries[1].attempts).toBe(1);
  for (const query of queries) query.cancel();
});

test('a query inside another does not wait for a slot', async () => {
  const admission = new Admission([unlimited(1)]);
  const outer = submit(admission);
  const queries = [outer, submit(admission, { pid: outer.pid })];
  await running(queries).toBe('11');
  for (const query of queries) query.cancel();
});

test('a long queue is served in order, whichever of its queries are cancelled', async () => {
  const admission = new Admission([unlimited(1)]);
  const queries = Array.from({ length: 600 }, () => submit(admission));
  for (const query of queries.filter((_, index) => index % 3 === 1)) query.cancel();
  for (const query of queries.filter((_, index) => index % 3 !== 1)) {
    await setImmediate();
    expect(query.isRunning).toBe(true);
    query.finish();
    expect(await query.outcome).toBe(rows);
  }
});
