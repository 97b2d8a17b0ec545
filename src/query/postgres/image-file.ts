/**
 * The file in which an image of the embedded Postgres is cached between runs of the server. It is only a cache: a file
 * that is missing, damaged, another user's or from another build of the program is ignored.
 *
 * The file starts with three SHA-256 digests in hexadecimal: of the program, of the database schema that the image
 * holds, and of the rest of the file. The rest is the image, as V8 serializes it.
 */

import { createHash } from 'node:crypto';
import { closeSync, fstatSync, openSync, readdirSync, readFileSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import type { Image } from './requests.ts';

const digestLength = 64;
const headerLength = 3 * digestLength;

/** Identifies all that decides what an image holds: the template, the code that builds on it, and Node with its ICU. */
function digestOfProgram(): string {
  const hash = createHash('sha256').update(process.version);
  for (const folder of [new URL('./', import.meta.url), new URL('./worker/', import.meta.url)]) {
    const names = readdirSync(folder).filter((name) => /\.(js|stamp)$/.test(name));
    for (const name of names.sort()) hash.update(readFileSync(new URL(name, folder)));
  }
  return hash.digest('hex');
}

/** This is taken at the start, because the program's files may be replaced by an upgrade while it runs. */
const programDigest = digestOfProgram();

function checksumOf(body: Buffer): string {
  return createHash('sha256').update(body).digest('hex');
}

interface ImageHeader {
  readonly schemaDigest: string;
  readonly checksum: string;
}

/** Calls `read` with the file, positioned after its header. Returns undefined if the file cannot be used. */
function withImageFile<T>(path: string, read: (header: ImageHeader, file: number) => T): T | undefined {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const { uid, mode } = fstatSync(file);
    const othersMayWrite = (mode & 0o022) !== 0;
    if (uid !== process.getuid?.() || othersMayWrite) return undefined;
    const header = Buffer.alloc(headerLength);
    readSync(file, header);
    const field = (index: number): string =>
      header.toString('latin1', index * digestLength, (index + 1) * digestLength);
    return field(0) === programDigest ? read({ schemaDigest: field(1), checksum: field(2) }, file) : undefined;
  } catch {
    return undefined;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** Returns the digest of the database schema that a file holds. This reads only the header. */
export function cachedSchemaDigest(path: string): string | undefined {
  return withImageFile(path, ({ schemaDigest }) => schemaDigest);
}

/** Reads an image. A damaged file is deleted, so that its header does not go on claiming that it holds a schema. */
export function readImageFile(path: string): Image | undefined {
  return withImageFile(path, ({ checksum }, file) => {
    const body = Buffer.allocUnsafeSlow(fstatSync(file).size - headerLength);
    readSync(file, body);
    if (checksumOf(body) === checksum) return deserialize(body) as Image;
    discardImageFile(path);
    return undefined;
  });
}

export function discardImageFile(path: string): void {
  try {
    rmSync(path, { force: true });
  } catch {
    // The folder may be read-only. The file then costs only the time to find it unusable again.
  }
}

/** Writes a new file that only this user may read. It is not flushed, because the checksum shows an incomplete one. */
export function writeImageFile(path: string, image: Image): void {
  const body = serialize(image);
  writeFileSync(path, programDigest + image.schema.databaseSchema.digest + checksumOf(body), {
    mode: 0o600,
    flag: 'wx',
  });
  writeFileSync(path, body, { flag: 'a' });
}
