import { expect, test } from 'vitest';
import { Demand } from '../../../dist/query/cache/demand.js';
import { CacheSpace } from '../../../dist/query/cache/space.js';

/** Three tables of 30 bytes in a cache of 100, which were last used at the times 1, 2 and 3. */
function filled(freeBytes = Number.POSITIVE_INFINITY) {
  const held = new Map();
  for (const usedAt of [2, 1, 3]) held.set(usedAt, { bytes: 30, usedAt, evict: () => held.delete(usedAt) });
  const space = new CacheSpace(100, { freeBytes: () => freeBytes }, () => [...held.values()]);
  return { space, held, left: () => [...held.keys()].sort() };
}
const newcomer = { bytes: 0, usedAt: 9 };

test('a load evicts the tables that were used longest ago, and no more than it needs', () => {
  const { space, left } = filled();
  expect(space.reserve(40, 0, 9, newcomer)).toBe(true);
  expect([left(), space.bytes()]).toEqual([[2, 3], 100]);
});

test('a load that would have to evict a table in use evicts none', () => {
  const { space, left } = filled();
  expect(space.reserve(50, 0, 1, newcomer)).toBe(false);
  expect([left(), space.bytes()]).toEqual([[1, 2, 3], 90]);
});

test('the copy that a load replaces goes last', () => {
  const { space, held, left } = filled();
  expect(space.reserve(50, 0, 1, held.get(3))).toBe(true);
  expect(left()).toEqual([2]);
});

test('a full disk limits a load as the size of the cache does', () => {
  expect(filled(4).space.reserve(10, 5, 0, newcomer)).toBe(false);
  expect(filled(5).space.reserve(10, 5, 0, newcomer)).toBe(true);
});

const table = { rows: 100, columns: [{ fieldId: 1, stored: { kind: 'string' } }] };

test('a table is due once as many rows have been read as it holds, and not soon after a failure', () => {
  const demand = new Demand();
  const isDueAfter = (rows) => {
    demand.noteRead({ rows, fieldIds: [1], computed: [] }, undefined);
    return demand.isDue(table);
  };
  expect([isDueAfter(60), isDueAfter(60)]).toEqual([false, true]);
  demand.noteFailure();
  expect(isDueAfter(100)).toBe(false);
});

test('a JSON field is wanted from its second use on, and a table has at most 16', () => {
  const demand = new Demand();
  const computed = Array.from({ length: 20 }, (_, index) => ({ name: `c${index}`, fieldId: 1, expression: 'f1' }));
  const wantedAfterRead = () => {
    demand.noteRead({ rows: 1, fieldIds: [1], computed }, undefined);
    return demand.columnsOf(table).computed.length;
  };
  expect([wantedAfterRead(), wantedAfterRead(), wantedAfterRead()]).toEqual([0, 16, 16]);
});
