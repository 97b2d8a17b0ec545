import { sqlError } from './errors.ts';

/** One message from a client. The first packets of a connection have no type byte, and an empty `type`. */
export interface Frame {
  readonly type: string;
  readonly body: Buffer;
}

/** Cuts a stream of bytes into frames. A frame's length is checked before its body is waited for. */
export class Framer {
  private chunks: Buffer[] = [];
  /** Bytes received and not yet handed out. */
  buffered = 0;

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
  }

  next(typed: boolean, limit: number): Frame | undefined {
    const start = typed ? 1 : 0;
    const header = this.peek(start + 4);
    if (!header) return undefined;
    const type = header.toString('latin1', 0, start);
    if (typed && !'BCDEFHPQSXcdfp'.includes(type)) {
      throw sqlError('08P01', `invalid frontend message type ${header[0]}`);
    }
    const length = header.readInt32BE(start);
    if (length < 4) throw sqlError('08P01', 'invalid message length');
    if (length > limit) throw sqlError('54000', `message of ${length} bytes exceeds the limit of ${limit}`);
    const bytes = this.peek(start + length);
    if (!bytes) return undefined;
    if (bytes.length === start + length) this.chunks.shift();
    else this.chunks[0] = bytes.subarray(start + length);
    this.buffered -= start + length;
    return { type, body: bytes.subarray(start + 4, start + length) };
  }

  /**
   * Returns a buffer that starts with the next `length` bytes. Chunks are joined only once all of those have arrived.
   */
  private peek(length: number): Buffer | undefined {
    if (this.buffered < length) return undefined;
    if ((this.chunks[0]?.length ?? 0) < length) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }
}
