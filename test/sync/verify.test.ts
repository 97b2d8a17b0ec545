import { expect, onTestFinished, test, vi } from 'vitest';
import { metadataKeys } from '../../dist/replica/metadata-keys.js';
import { sync } from '../../dist/sync/sync.js';
import { Upkeep } from '../../dist/sync/upkeep.js';
import { verify } from '../../dist/sync/verify.js';
import { intercept, Replica } from '../support/replica.ts';

const optionsOf = ({ url }) => ({ url, schemaPrefix: '', retention: 3600_000, connections: 1 });

test('Iceberg metadata that a repeating sync has yet to write is not damage', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const replica = await Replica.of('CREATE TABLE t AS SELECT 1 AS n');
  const [{ store }, options] = [replica, optionsOf(replica)];
  const states = async () => (await verify(store, options, expect.fail)).map(({ state }) => state);
  const upkeep = new Upkeep(store, options, expect.fail);
  await sync(store, options, { warn: expect.fail }, upkeep);
  await replica.sql('UPDATE t SET n = 2');
  await sync(store, options, { warn: expect.fail }, upkeep);
  expect(await states()).toEqual(['equal']);

  const changedAt = Date.now();
  vi.setSystemTime(changedAt + 180_000);
  expect(await states()).toEqual(['damaged']);
  vi.setSystemTime(changedAt);
  await upkeep.finish();
  expect(await states()).toEqual(['equal']);
  await store.delete(metadataKeys(await replica.table('t')).manifest);
  expect(await states()).toEqual(['damaged']);
});

test('a version that a sync removes while it is being verified is not reported as damaged', async () => {
  const replica = await Replica.of('CREATE TABLE t AS SELECT 1 AS n');
  await replica.sync();
  const overtaken = intercept(replica.store, async (operation, key, proceed) => {
    if (operation === 'list' && key === 'public/t/') {
      await replica.sql('UPDATE t SET n = 2');
      await replica.sync({ retention: 0 });
    }
    return proceed();
  });
  await expect(verify(overtaken, optionsOf(replica), expect.fail)).rejects.toThrow('A sync removed version 1');
});
