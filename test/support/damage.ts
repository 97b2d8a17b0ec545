import { readFileSync, writeFileSync } from 'node:fs';
import { mapFile } from '../../dist/parquet/footer.js';
import { LocalStore } from '../../dist/storage/local.js';

/** Flips one bit in the middle of a column's first chunk, or with field id 0 in the footer. */
export async function flipBit(store, key, fieldId) {
  const data = await store.get(key);
  const map = await mapFile(data.length, async ({ start, end }) => data.subarray(start, end));
  const { start, end } = map.get(fieldId).at(fieldId === 0 ? -1 : 0);
  if (store instanceof LocalStore) return flipInPlace(store.localPath(key), (start + end) >> 1);
  data[(start + end) >> 1] ^= 0x10;
  await store.put(key, data);
}

/** Flips one bit of a file without changing its inode or its size. */
export function flipInPlace(path, offset) {
  const data = readFileSync(path);
  data[offset] ^= 0x10;
  writeFileSync(path, data, { flag: 'r+' });
}

export async function cutShort(store, key) {
  await store.put(key, (await store.get(key)).subarray(0, 50));
}
