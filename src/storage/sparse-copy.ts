import { constants, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { appendFile, open, readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { LimitFunction } from 'p-limit';
import { allEnded } from '../concurrency/waiting.ts';
import type { ByteRange } from '../parquet/footer.ts';
import { flush } from './local.ts';

/** A Parquet file's frame or one of its columns. A sparse copy has some parts, and holes for the others. */
export interface FilePart {
  readonly id: number;
  readonly ranges: readonly ByteRange[];
}

/**
 * Beside each copy is a file with this suffix, which lists its parts as `(id bytes)`. A part is listed only once it is
 * safely on disk.
 */
const partsSuffix = '.parts';
/** Ranges at most `smallGap` bytes apart are fetched in one request, as long as that stays within `largestRequest`. */
const [smallGap, largestRequest] = [4096, 8 * 2 ** 20];

/** The copies in a folder, with the id and size of each part that they have. */
export async function* copiesIn(folder: string): AsyncGenerator<[path: string, sizes: Map<number, number>], void> {
  for (const name of await readdir(folder)) {
    if (name.endsWith(partsSuffix)) continue;
    const path = join(folder, name);
    const listed = await readFile(path + partsSuffix, 'utf8').catch(() => '');
    yield [path, new Map([...listed.matchAll(/\((\d+) (\d+)\)/g)].map(([, id, bytes]) => [Number(id), Number(bytes)]))];
  }
}

/** Starts a copy that has no parts yet. */
export function startCopy(path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path + partsSuffix, '');
}

/**
 * Downloads parts into a copy, each at its own offset. A fetch keeps its place in `limit` until its bytes are written,
 * which bounds the memory in use.
 */
export async function addParts(
  path: string,
  parts: readonly FilePart[],
  fetch: (range: ByteRange) => Promise<Buffer>,
  limit: LimitFunction,
): Promise<void> {
  const transfer = async (range: ByteRange): Promise<void> => {
    const data = await fetch(range);
    const file = await open(path, constants.O_WRONLY | constants.O_CREAT);
    const written = file.write(data, 0, data.length, range.start).finally(() => file.close());
    if ((await written).bytesWritten < data.length) throw new Error('the disk is full');
  };
  await allEnded(requestsFor(parts.flatMap(({ ranges }) => ranges)).map((range) => limit(transfer, range)));
  await limit(flush, path);
  await appendFile(path + partsSuffix, parts.map(({ id, ranges }) => `(${id} ${bytesIn(ranges)})`).join(''));
}

export function removeCopy(path: string): void {
  for (const suffix of [partsSuffix, '']) rmSync(path + suffix, { force: true });
}

export function bytesIn(ranges: readonly ByteRange[]): number {
  return ranges.reduce((sum, { start, end }) => sum + end - start, 0);
}

function requestsFor(ranges: ByteRange[]): ByteRange[] {
  const requests: { start: number; end: number }[] = [];
  for (const { start, end } of ranges.sort((a, b) => a.start - b.start)) {
    const last = requests.at(-1);
    if (last && start - last.end <= smallGap && end - last.start <= largestRequest) last.end = end;
    else requests.push({ start, end });
  }
  return requests;
}
