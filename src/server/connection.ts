import type { Socket } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { unlessAborted } from '../concurrency/waiting.ts';
import type { TlsDetails } from '../query/engine/interface.ts';
import { sqlError } from '../wire/errors.ts';
import { type Frame, Framer } from '../wire/frames.ts';

/** Input is read this far ahead, so that a client that leaves is noticed while its statement runs. */
const readAhead = 1024 * 1024;
const writeBatch = 16 * 1024;
/** After we close a connection, the client has this long to read the last messages. */
const lingerMilliseconds = 2000;
const probeMilliseconds = 200;
const tlsHandshake = 0x16;

/** Node shows an IPv4 address on a dual-stack socket as IPv6, and a link-local one with its zone. */
function plainAddress(address: string | undefined): string | null {
  return address?.replace(/^::ffff:|%.*/, '') ?? null;
}

/** Reads frames from a socket and writes messages to it, with back-pressure in both directions. */
export class Connection {
  readonly address: string | null;
  readonly port: number | null;
  readonly localAddress: string | null;
  readonly localPort: number | null;
  closed = false;
  onClose?: () => void;
  /** A message that has no effect on the client. It is sent to find out whether the client is still there. */
  probe?: Uint8Array;
  private inputEnded = false;
  private probeTimer?: NodeJS.Timeout;
  private readonly framer = new Framer();
  private output: Uint8Array[] = [];
  private outputBytes = 0;
  private wakeReader?: () => void;
  private readonly writers: (() => void)[] = [];

  constructor(
    private socket: Socket,
    private readonly tls: SecureContext | undefined,
  ) {
    this.address = plainAddress(socket.remoteAddress);
    this.port = socket.remotePort ?? null;
    this.localAddress = plainAddress(socket.localAddress);
    this.localPort = socket.localPort ?? null;
    this.watch();
    socket.once('data', (chunk: Buffer) => {
      if (tls && chunk[0] === tlsHandshake) {
        socket.pause().unshift(chunk);
        this.encrypt();
      } else {
        socket.on('data', this.receive);
        this.receive(chunk);
      }
    });
  }

  get encrypted(): boolean {
    return this.socket instanceof TLSSocket;
  }

  get tlsDetails(): TlsDetails | undefined {
    if (!(this.socket instanceof TLSSocket)) return undefined;
    // A socket that has just closed has no cipher. Node offers only ciphers with keys of 128 or 256 bits.
    const cipher = this.socket.getCipher()?.name ?? '';
    return { version: this.socket.getProtocol(), cipher, bits: cipher.includes('128') ? 128 : 256 };
  }

  /** Answers an SSLRequest. */
  offerTls(): void {
    // Bytes that came in the clear must not pass for encrypted ones.
    if (this.tls && this.framer.buffered > 0) throw sqlError('08P01', 'received unencrypted data after SSL request');
    this.socket.write(this.tls ? 'S' : 'N');
    if (this.tls) this.encrypt();
  }

  /**
   * Returns the next frame, or undefined once no more can come. Pending output is flushed before it waits for input.
   */
  async read(typed: boolean, limit: number): Promise<Frame | undefined> {
    if (this.socket.writableNeedDrain) await this.drain();
    while (!this.closed) {
      const frame = this.framer.next(typed, limit);
      if (frame) return frame;
      if (this.inputEnded) break;
      this.flush();
      this.socket.resume();
      await new Promise<void>((resolve) => {
        this.wakeReader = resolve;
      });
    }
    return undefined;
  }

  send(message: Uint8Array): void {
    if (message.length >= writeBatch) this.flush();
    this.output.push(message);
    this.outputBytes += message.length;
    if (this.outputBytes >= writeBatch) this.flush();
  }

  flush(): void {
    const [first, second] = this.output;
    if (first && !this.closed) this.socket.write(second ? Buffer.concat(this.output) : first);
    this.output = [];
    this.outputBytes = 0;
  }

  /** Sends part of a long result, and waits while the client is behind in reading. */
  async stream(message: Uint8Array, signal: AbortSignal): Promise<void> {
    this.send(message);
    if (this.socket.writableNeedDrain) await unlessAborted(this.drain(), signal);
  }

  /** Resolves when the client has caught up or gone. */
  async drain(): Promise<void> {
    if (this.socket.writableNeedDrain && !this.closed) await new Promise<void>((resolve) => this.writers.push(resolve));
  }

  close(): void {
    if (this.closed) return;
    this.flush();
    this.closed = true;
    clearInterval(this.probeTimer);
    // Closing with input unread would reset the connection, and the client might lose the reason.
    this.socket.end().resume();
    setTimeout(() => this.socket.destroy(), lingerMilliseconds).unref();
    this.wakeReader?.();
    this.wakeWriters();
    this.onClose?.();
  }

  private readonly receive = (chunk: Buffer): void => {
    if (this.closed) return;
    this.framer.push(chunk);
    if (this.framer.buffered > readAhead) this.socket.pause();
    this.wakeReader?.();
  };

  private encrypt(): void {
    this.socket.off('data', this.receive);
    this.socket = new TLSSocket(this.socket, {
      isServer: true,
      secureContext: this.tls,
      ALPNProtocols: ['postgresql'],
    });
    this.socket.on('data', this.receive);
    this.watch();
  }

  private watch(): void {
    this.socket.on('end', () => this.endInput());
    for (const event of ['close', 'error']) this.socket.on(event, () => this.close());
    this.socket.on('drain', () => this.wakeWriters());
  }

  /**
   * A client that has stopped sending may still be reading, so the messages that it sent are answered. One that has gone
   * looks the same until a write to it fails. Probes bring that failure about, and so end its statement.
   */
  private endInput(): void {
    if (this.inputEnded || this.closed) return;
    this.inputEnded = true;
    this.wakeReader?.();
    this.probeTimer = setInterval(() => {
      if (this.probe && this.socket.writableLength === 0) this.socket.write(this.probe);
    }, probeMilliseconds);
  }

  private wakeWriters(): void {
    for (const wake of this.writers.splice(0)) wake();
  }
}
