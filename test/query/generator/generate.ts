import { seeded } from '../../support/random.ts';
import { Choices, type Recording } from './choices.ts';
import { query } from './queries.ts';
import { type Reach, someTypes } from './scope.ts';
import { approximateSelect } from './select.ts';
import { types } from './types.ts';

export const zones = ['UTC', 'America/New_York', 'Australia/Lord_Howe', 'Asia/Kathmandu'];

export interface GeneratedQuery {
  readonly sql: string;
  readonly zone: string;
  /** Whether the order of its rows is fixed, and whether all their digits are. */
  readonly ordered: boolean;
  readonly exact: boolean;
  readonly recording: Recording;
}

/** The query with this number among those of a seed. It does not depend on the ones before it. */
export function generate(seed, number): GeneratedQuery {
  return write(new Choices(seeded(seed * 1_000_003 + number)));
}

export function replay(recording: Recording): GeneratedQuery {
  return write(new Choices(undefined, recording));
}

function write(choices: Choices): GeneratedQuery {
  const zone = choices.pick(zones);
  const common = ['int4', 'int8', 'numeric', 'text', 'timestamptz'];
  const weights = Object.keys(types).map((type) => [common.includes(type) ? 3 : 1, type]);
  const palette = [choices.pick(['int4', 'int8']), choices.weighted(weights), choices.weighted(weights)];
  const counters = { names: 0, itemsLeft: choices.pick([5, 4, 4, 3, 2]) };
  const reach: Reach = { choices, palette, counters, own: [], outer: [], ctes: [], query };
  const columns = someTypes(reach, 3);
  const written = choices.oneOf([
    [14, () => ({ sql: query(reach, columns), ordered: false, exact: true })],
    [5, () => ({ sql: query(reach, columns, { shape: 'sorted' }), ordered: true, exact: true })],
    [1, () => ({ sql: approximateSelect(reach, columns), ordered: false, exact: false })],
  ]);
  return { ...written, zone, recording: choices.recording };
}
