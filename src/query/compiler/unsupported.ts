/** The compiler has no translation that is known to mean the same. The message names the construct. */
export class Unsupported extends Error {}

/** Something that the compiler relies on is not true. Unlike `Unsupported`, this is a defect, and is reported as one. */
export class BrokenInvariant extends Error {}

/** Returns the item at an index that Postgres's tree promises to exist. */
export function at<Item>(items: readonly Item[], index: number): Item {
  return required(items[index]);
}

export function required<Item>(item: Item | null | undefined): Item {
  if (item === undefined || item === null) throw new BrokenInvariant('a value that the compiler needs is missing');
  return item;
}
