import { deflateRawSync, inflateRawSync } from 'node:zlib';

/** A longer tree takes tens of milliseconds to read and compile, which is too long for the socket thread. */
const longestPlainTree = 512 * 1024;

/** So do constants of more bytes than this, since a long list is folded into one array, whose text is short. */
const mostPlainConstantBytes = 32 * 1024;

/** The text of a plain tree starts with a parenthesis or with `<>`. */
const marker = 'packed:';

/**
 * Compresses the text of a large tree, which marks it as work for a planner thread. A list of 100,000 pairs has a tree
 * of 30 MB or more. Compressed, it passes through the socket thread in a few milliseconds, and still serves as a key for caches.
 */
export function packTree(text: string): string {
  const isSmall = text.length <= longestPlainTree && constantBytes(text) <= mostPlainConstantBytes;
  return isSmall ? text : marker + deflateRawSync(text, { level: 1 }).toString('latin1');
}

function constantBytes(tree: string): number {
  return Array.from(tree.matchAll(/:constvalue (\d+)/g)).reduce((sum, [, bytes]) => sum + Number(bytes), 0);
}

export function isPacked(tree: string): boolean {
  return tree.startsWith(marker);
}

export function unpackTree(tree: string): string {
  if (!isPacked(tree)) return tree;
  return inflateRawSync(Buffer.from(tree.slice(marker.length), 'latin1'), { chunkSize: 2 ** 20 }).toString();
}
