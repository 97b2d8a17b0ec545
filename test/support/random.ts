import fc from 'fast-check';

/**
 * Returns repeatable random choices. The variable TEST_SEED selects another seed, and `offset` gives each caller its
 * own sequence.
 */
export function seeded(offset = 0) {
  const seed = Number(process.env.TEST_SEED ?? 1) * 1000 + offset;
  const [numbers] = fc.sample(fc.infiniteStream(fc.noBias(fc.nat())), { seed, numRuns: 1 });
  const below = (limit) => numbers.next().value % limit;
  return {
    below,
    pick: (items) => items[below(items.length)],
    shuffle: (items) =>
      items
        .map((item) => [below(1e9), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
