import { serialize } from 'pg-protocol';
import type { BackendMessage, NoticeMessage } from 'pg-protocol/dist/messages.js';
import { Parser } from 'pg-protocol/dist/parser.js';
import { type TextRow, textsOf } from '../../../wire/data-rows.ts';
import { DatabaseError } from '../../../wire/errors.ts';
import { longJumpStatus, transamVariables } from './structs.ts';
import type { Wasm } from './wasm.ts';

/** Receives Postgres's messages as they are sent. It is called from inside Postgres, so it must not throw. */
export interface Listener {
  /** Receives a whole DataRow message. The bytes are overwritten after the call. */
  row?(bytes: Buffer): void;
  message?(message: BackendMessage): void;
  /** Answers a call of the SQL function `tarndb.host`. */
  host?(call: readonly string[]): unknown;
}

const dataRow = 'D'.charCodeAt(0);
/** A notice with this SQLSTATE is a call of `tarndb.host`, which template.sql defines. */
const hostCall = 'TARN0';
const counterOffsets = { oid: transamVariables.nextOid, transaction: transamVariables.nextXid };

/** The single connection to the Postgres that runs in this thread. All its methods are synchronous. */
export class Backend {
  private input: Uint8Array = new Uint8Array();
  private output = Buffer.allocUnsafe(1 << 16);
  private outputLength = 0;
  private listener: Listener = {};
  private error: DatabaseError | undefined;
  private crash: unknown;
  private readonly parser = new Parser();

  constructor(readonly wasm: Wasm) {
    const read = (address: number, room: number): number => {
      const bytes = this.input.subarray(0, room);
      wasm.HEAPU8.set(bytes, address);
      this.input = this.input.subarray(bytes.length);
      return bytes.length;
    };
    const write = (address: number, length: number): number => {
      this.receive(wasm.HEAPU8.subarray(address, address + length));
      return length;
    };
    wasm._pgl_set_rw_cbs(wasm.addFunction(read, 'ipi'), wasm.addFunction(write, 'ipi'));
  }

  /**
   * Sends protocol messages, waits until all are handled, and throws Postgres's first error. Any other exception
   * means that the instance has crashed. PGlite's own loop would swallow it, so we run the loop ourselves.
   */
  send(messages: readonly Uint8Array[], listener: Listener = {}): void {
    const { wasm } = this;
    if (this.crash) throw this.crash;
    this.input = Buffer.concat(messages);
    this.listener = listener;
    while (this.input.length > 0 || wasm._pq_buffer_remaining_data() > 0) {
      const stack = wasm.stackSave();
      try {
        wasm._PostgresMainLoopOnce();
      } catch (exception) {
        if ((exception as { status?: number }).status !== longJumpStatus) {
          this.crash = exception;
          throw exception;
        }
        wasm.stackRestore(stack);
        wasm._PostgresMainLongJmp();
      }
    }
    wasm._PostgresSendReadyForQueryIfNecessary();
    wasm._pgl_pq_flush();
    const { error } = this;
    this.error = undefined;
    if (error) throw error;
  }

  /** Runs SQL of our own and returns its rows. Without parameters, the text may hold several statements. */
  query(text: string, ...values: (string | number)[]): TextRow[] {
    const rows: TextRow[] = [];
    const messages =
      values.length === 0
        ? [serialize.query(text)]
        : [
            serialize.parse({ text }),
            serialize.bind({ values: values.map(String) }),
            serialize.execute(),
            serialize.sync(),
          ];
    this.send(messages, { row: (bytes) => rows.push(textsOf(bytes)) });
    return rows;
  }

  /** Makes the running statement fail with `query_canceled` (57014) when it next checks for interrupts. */
  cancel(): void {
    this.wasm.setValue(this.wasm._QueryCancelPending, 1, 'i32');
    this.wasm.setValue(this.wasm._InterruptPending, 1, 'i32');
  }

  /** Returns the OID or the transaction id that Postgres will assign next. */
  counter(name: keyof typeof counterOffsets): number {
    return this.wasm.getValue(this.counters + counterOffsets[name], 'i32');
  }

  setNextOid(oid: number): void {
    this.wasm.setValue(this.counters + counterOffsets.oid, oid, 'i32');
  }

  /** Serialises one of Postgres's nodes with `nodeToString`. */
  print(node: number): string {
    const address = this.wasm._nodeToString(node);
    const text = this.wasm.UTF8ToString(address);
    this.wasm._pfree(address);
    return text;
  }

  private get counters(): number {
    return this.wasm.getValue(this.wasm._TransamVariables, 'i32');
  }

  private receive(bytes: Uint8Array): void {
    const end = this.outputLength + bytes.length;
    if (end > this.output.length) this.output = Buffer.concat([this.output], end * 2);
    const { output } = this;
    output.set(bytes, this.outputLength);
    let start = 0;
    while (start + 5 <= end) {
      const next = start + 1 + output.readInt32BE(start + 1);
      if (next > end) break;
      if (output[start] === dataRow) this.listener.row?.(output.subarray(start, next));
      else this.parser.parse(output.subarray(start, next), (message) => this.dispatch(message));
      start = next;
    }
    output.copyWithin(0, start, end);
    this.outputLength = end - start;
  }

  private dispatch(message: BackendMessage): void {
    if (message instanceof DatabaseError) this.error ??= message;
    else if ((message as NoticeMessage).code !== hostCall) this.listener.message?.(message);
    else {
      const answer = this.listener.host?.(JSON.parse((message as NoticeMessage).message ?? ''));
      this.wasm.FS.writeFile('/tmp/answer', JSON.stringify(answer ?? null));
    }
  }
}
