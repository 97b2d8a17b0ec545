import { expect, test } from 'vitest';
import { simulate } from './simulation.ts';

// `benchmark/run faults` runs many more.
test('under 150 seeded faults, every version is a state that the source had', { timeout: 600_000 }, async () => {
  const { faultsByKind, events } = await simulate({ seed: Number(process.env.TEST_SEED ?? 1), faults: 150 });
  expect(Object.keys(faultsByKind).length).toBeGreaterThan(30);
  expect(events.versions).toBeGreaterThan(5);
  expect(events['versions with deletes']).toBeGreaterThan(0);
  expect(events.upgrades).toBeGreaterThan(0);
});

test.runIf(process.env.TARNDB_TEST_ALL)(
  'the same holds for syncs that follow a replication slot',
  { timeout: 600_000 },
  async () => {
    const { events } = await simulate({ seed: Number(process.env.TEST_SEED ?? 1), faults: 100, slot: true });
    expect(events['versions by keys']).toBeGreaterThan(0);
  },
);
