import { createHash } from 'node:crypto';

/** A short hash of a value's JSON. Replica versions store such hashes, so the way they are made must not change. */
export function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 16);
}
