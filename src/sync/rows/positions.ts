/** Sets of rows of one file, each as the rows' positions in rising order. */

export function allPositions(rows: number): Uint32Array {
  return positionsOutside(rows, []);
}

/** Returns the positions of a file with this many rows that are in none of the sets. */
export function positionsOutside(rows: number, sets: readonly Uint32Array[]): Uint32Array {
  const isTaken = new Uint8Array(rows);
  for (const set of sets) for (const position of set) isTaken[position] = 1;
  return positionsWhere(isTaken, 0);
}

/** Returns the indexes at which `flags` has this value. */
export function positionsWhere(flags: Uint8Array, value: number): Uint32Array {
  let count = 0;
  for (let index = 0; index < flags.length; index++) if (flags[index] === value) count++;
  const positions = new Uint32Array(count);
  for (let index = 0, at = 0; at < count; index++) if (flags[index] === value) positions[at++] = index;
  return positions;
}

/** Returns the positions that are in none of the sets. Its cost hardly depends on how large those are. */
export function without(positions: Uint32Array, sets: readonly Uint32Array[]): Uint32Array {
  return sets.length === 0 ? positions : positions.filter((position) => !sets.some((set) => has(set, position)));
}

function has(set: Uint32Array, position: number): boolean {
  let [low, high] = [0, set.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((set[middle] as number) < position) low = middle + 1;
    else high = middle;
  }
  return set[low] === position;
}

/** Joins sets that have no position in common. */
export function union(sets: readonly Uint32Array[]): Uint32Array {
  const all = new Uint32Array(sets.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const set of sets) {
    all.set(set, at);
    at += set.length;
  }
  return all.sort();
}
