/** The compiler has no translation that is known to mean the same. The message names the construct. */
export class Unsupported extends Error {}

/** The item at an index that Postgres's tree promises to exist. */
export function at<Item>(items: readonly Item[], index: number): Item {
  return required(items[index]);
}

export function required<Item>(item: Item | null | undefined): Item {
  if (item === undefined || item === null) throw new Unsupported('a statement of this shape');
  return item;
}
