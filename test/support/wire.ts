import { once } from 'node:events';
import { connect as connectSocket } from 'node:net';
import { serialize } from 'pg-protocol';
import { connect } from './source.ts';

/**
 * Builds a protocol message, which need not be well formed. A number becomes 16 bits, and a string gets its terminating
 * zero.
 */
export function frame(type, ...parts) {
  const bytes = (part) =>
    typeof part === 'number' ? Buffer.of(part >> 8, part) : typeof part === 'string' ? Buffer.from(`${part}\0`) : part;
  const body = Buffer.concat(parts.map(bytes));
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

export function int32(value) {
  return Buffer.of(value >> 24, value >> 16, value >> 8, value);
}

/** A client that sends any bytes and reads the replies as lines that can be compared between servers. */
export class Wire {
  input = Buffer.alloc(0);
  closed = false;
  wake = () => {};

  constructor(readonly socket) {
    socket.removeAllListeners('data').on('error', () => {});
    socket.on('data', (chunk) => {
      this.input = Buffer.concat([this.input, chunk]);
      this.wake();
    });
    socket.on('close', () => {
      this.closed = true;
      this.wake();
    });
  }

  static async open(port) {
    const socket = connectSocket(port, '127.0.0.1');
    await once(socket, 'connect');
    return new Wire(socket);
  }

  /** Lets node-postgres log in, then takes its socket. */
  static async login(url) {
    const client = (await connect(url)).on('error', () => {});
    return Object.assign(new Wire(client.connection.stream), { pid: client.processID, key: client.secretKey });
  }

  send(...messages) {
    this.socket.write(Buffer.concat(messages.map((m) => (typeof m === 'string' ? serialize.query(m) : m))));
    return this;
  }

  async bytes(count) {
    while (this.input.length < count && !this.closed) {
      await new Promise((resolve) => {
        this.wake = resolve;
      });
    }
    const bytes = this.input.subarray(0, count);
    this.input = this.input.subarray(count);
    return bytes;
  }

  /** Reads replies up to and including one of this type, or up to the end of the connection. */
  async until(last = 'Z') {
    const lines = [];
    while (lines.at(-1)?.[0] !== last) {
      const header = await this.bytes(5);
      if (header.length < 5) return [...lines, 'closed'];
      lines.push(describe(header.toString('latin1', 0, 1), await this.bytes(header.readInt32BE(1) - 4)));
    }
    return lines;
  }
}

function describe(type, body) {
  const text = body.toString('latin1');
  if (type === 'E' || type === 'N') {
    const fields = Object.fromEntries(text.split('\0').map((field) => [field[0], field.slice(1)]));
    return [type, fields.V, fields.C, ...(fields.P ? ['at', fields.P] : [])].join(' ');
  }
  if (type !== 'T') return `${type} ${text}`;
  // Table OIDs differ between servers.
  const columns = [...text.slice(2).matchAll(/([^\0]*)\0.{6}(.{12})/gs)];
  return `T ${columns.map(([, name, rest]) => `${name}:${Buffer.from(rest, 'latin1').toString('hex')}`)}`;
}
