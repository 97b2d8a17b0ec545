import { createHash } from 'node:crypto';

/**
 * Choices that follow from `key` alone. Each decision has a key of its own, such as the seed, the sync and the step,
 * so that a step which comes earlier or later in a replay does not shift all the other choices.
 */
export function randomFor(...key) {
  let draws = 0;
  const below = (limit) => createHash('sha256').update(`${key} ${draws++}`).digest().readUInt32BE() % limit;
  const pick = (items) => (items.length > 0 ? items[below(items.length)] : undefined);
  return {
    below,
    /** Undefined if there are no items. */
    pick,
    oneIn: (odds) => below(odds) === 0,
    /** Picks an item in proportion to its `weight`. */
    weighted: (items) => pick(items.flatMap((item) => Array(item.weight).fill(item))),
  };
}
