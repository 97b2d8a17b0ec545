import { type Encoding, utf8 } from './encodings.ts';
import { sqlError } from './errors.ts';
import type { Frame } from './frames.ts';

export type Format = 'text' | 'binary';

export type StartupMessage =
  | { readonly kind: 'sslRequest' }
  | { readonly kind: 'gssRequest' }
  | { readonly kind: 'cancelRequest'; readonly pid: number; readonly key: Buffer }
  | { readonly kind: 'startup'; readonly minorVersion: number; readonly parameters: ReadonlyMap<string, string> };

export interface Bind {
  readonly kind: 'bind';
  readonly portal: string;
  readonly statement: string;
  /** An empty list means that all values are text, and a single format applies to all of them. */
  readonly parameterFormats: readonly Format[];
  readonly values: readonly (Buffer | null)[];
  readonly resultFormats: readonly Format[];
}

export type FrontendMessage =
  | Bind
  | { readonly kind: 'query'; readonly sql: string }
  | { readonly kind: 'parse'; readonly name: string; readonly sql: string; readonly parameterTypes: readonly number[] }
  | { readonly kind: 'describe' | 'close'; readonly target: 'statement' | 'portal'; readonly name: string }
  | { readonly kind: 'execute'; readonly portal: string; readonly maxRows: number }
  | { readonly kind: 'flush' | 'sync' | 'copy' };

/** Reads a body's fields in order, and never past its end. */
class Fields {
  private offset = 0;

  constructor(
    private readonly body: Buffer,
    private readonly encoding: Encoding = utf8,
  ) {}

  uint(size: 1 | 2 | 4): number {
    return this.body.readUIntBE(this.advance(size), size);
  }

  int32(): number {
    return this.uint(4) | 0;
  }

  string(): string {
    const end = this.body.indexOf(0, this.offset);
    if (end < 0) throw sqlError('08P01', 'invalid string in message');
    return this.encoding.decode(this.body.subarray(this.advance(end + 1 - this.offset), end));
  }

  value(): Buffer | null {
    const length = this.int32();
    return length === -1 ? null : this.body.subarray(this.advance(length), this.offset);
  }

  format(): Format {
    const code = this.uint(2);
    if (code > 1) throw sqlError('22023', `unsupported format code: ${code}`);
    return code ? 'binary' : 'text';
  }

  list<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let left = this.uint(2); left > 0; left--) items.push(read());
    return items;
  }

  /** Returns `message` after checking that the whole body has been read. */
  finish<T>(message: T): T {
    if (this.offset < this.body.length) throw sqlError('08P01', 'invalid message format');
    return message;
  }

  private advance(length: number): number {
    if (length < 0 || this.offset + length > this.body.length) {
      throw sqlError('08P01', 'insufficient data left in message');
    }
    this.offset += length;
    return this.offset - length;
  }
}

export function decodeStartup(body: Buffer): StartupMessage {
  const fields = new Fields(body);
  const [major, minor] = [fields.uint(2), fields.uint(2)];
  if (major === 1234 && minor === 5678) return { kind: 'cancelRequest', pid: fields.int32(), key: body.subarray(8) };
  if (major === 1234 && minor === 5679) return fields.finish({ kind: 'sslRequest' });
  if (major === 1234 && minor === 5680) return fields.finish({ kind: 'gssRequest' });
  if (major !== 3)
    throw sqlError('0A000', `unsupported frontend protocol ${major}.${minor}: server supports 3.0 to 3.0`);
  const parameters = new Map<string, string>();
  for (let name = fields.string(); name; name = fields.string()) parameters.set(name, fields.string());
  return fields.finish({ kind: 'startup', minorVersion: minor, parameters });
}

export function decodeSaslInitialResponse(body: Buffer): { mechanism: string; data: string } {
  const fields = new Fields(body);
  return fields.finish({ mechanism: fields.string(), data: fields.value()?.toString() ?? '' });
}

export function decodeMessage({ type, body }: Frame, encoding: Encoding): FrontendMessage {
  const fields = new Fields(body, encoding);
  switch (type) {
    case 'Q':
      return fields.finish({ kind: 'query', sql: fields.string() });
    case 'P':
      return fields.finish({
        kind: 'parse',
        name: fields.string(),
        sql: fields.string(),
        parameterTypes: fields.list(() => fields.uint(4)),
      });
    case 'B':
      return fields.finish({
        kind: 'bind',
        portal: fields.string(),
        statement: fields.string(),
        parameterFormats: fields.list(() => fields.format()),
        values: fields.list(() => fields.value()),
        resultFormats: fields.list(() => fields.format()),
      });
    case 'D':
    case 'C': {
      const code = fields.uint(1);
      const target = ({ S: 'statement', P: 'portal' } as const)[String.fromCharCode(code)];
      if (!target) throw sqlError('08P01', `invalid message subtype ${code}`);
      return fields.finish({ kind: type === 'D' ? 'describe' : 'close', target, name: fields.string() });
    }
    case 'E':
      return fields.finish({ kind: 'execute', portal: fields.string(), maxRows: fields.int32() });
    case 'H':
      return fields.finish({ kind: 'flush' });
    case 'S':
      return fields.finish({ kind: 'sync' });
    case 'c':
    case 'd':
    case 'f':
      return { kind: 'copy' };
    case 'F':
      throw sqlError('0A000', 'fast-path function calls are not supported');
    default:
      throw sqlError('08P01', `invalid frontend message type ${type.charCodeAt(0)}`);
  }
}
