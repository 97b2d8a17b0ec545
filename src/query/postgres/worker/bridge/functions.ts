import { sqlError } from '../../../../wire/errors.ts';
import { ChannelState, copyBytes } from '../../bridge-channel.ts';
import type { Backend } from '../backend.ts';
import { exprDoneCond, fmgrInfo, functionCallInfo, returnSetInfo, varlena } from '../structs.ts';
import type { Pointer, Wasm } from '../wasm.ts';
import type { Batch } from './batch.ts';

/** A function as Postgres's function manager calls it: it takes a `FunctionCallInfo` and returns a `Datum`. */
type Implementation = (call: Pointer, batch: Batch) => bigint;

/**
 * Implements the functions of bridge.sql. They build each argument directly from the request's bytes and take each
 * result directly from Postgres's memory, so a row passes through no array, no JSON and no protocol message.
 */
export class BridgeFunctions {
  private readonly wasm: Wasm;
  private active: { readonly batch: Batch; readonly state: Int32Array } | undefined;
  private failure: Error | undefined;
  /** The `FmgrInfo` of the output function of the type that the batch's results have. */
  private readonly outputFunction: Pointer;
  private outputType = 0;
  private heapWords = new Int32Array<ArrayBufferLike>(new ArrayBuffer(0));

  constructor(private readonly backend: Backend) {
    this.wasm = backend.wasm;
    this.outputFunction = this.wasm._calloc(1, fmgrInfo.size);
    this.install('bridge_rows()', (call, batch) => this.continueSet(call, batch.nextRow()));
    this.install('bridge_group(text)', (call, batch) => {
      const hasRow = batch.nextGroupRow(() =>
        JSON.parse(this.wasm.UTF8ToString(this.wasm._text_to_cstring(this.firstArgument(call)))),
      );
      return this.continueSet(call, hasRow);
    });
    this.install('bridge_text(integer)', (call, batch) => this.textField(call, batch));
    this.install('bridge_int4(integer)', (call, batch) => this.numberField(call, batch));
    this.install('bridge_result(int8)', (call, batch) => this.takeNumber(call, batch));
    this.install('bridge_text_result("any")', (call, batch) => this.takeText(call, batch));
  }

  /** Runs `work`, during which the functions serve this batch. The statement is cancelled if `state` is closed. */
  serve(batch: Batch, state: Int32Array, work: () => void): void {
    this.active = { batch, state };
    this.outputType = 0;
    try {
      work();
    } catch (error) {
      throw this.failure ?? error;
    } finally {
      this.active = this.failure = undefined;
    }
  }

  /** Replaces the C code behind a function in WebAssembly's table of functions. */
  private install(signature: string, implementation: Implementation): void {
    const { backend, wasm } = this;
    const [[builtin] = []] = backend.query(
      'SELECT prosrc::pg_catalog.regproc::pg_catalog.oid FROM pg_catalog.pg_proc WHERE oid = $1::pg_catalog.regprocedure',
      `tarndb.${signature}`,
    );
    wasm._fmgr_info(Number(builtin), this.outputFunction);
    const guarded = (call: Pointer): bigint => {
      try {
        return this.active ? implementation(call, this.active.batch) : this.returnNull(call);
      } catch (error) {
        // Postgres raises its own errors by throwing through this frame, and those must pass.
        if (!(error instanceof RangeError || error instanceof SyntaxError || isSystemError(error))) throw error;
        this.failure = sqlError(isSystemError(error) ? '58030' : '54000', `a bridged call failed: ${error.message}`);
        return this.cancel();
      }
    };
    const slot = wasm.getValue(this.outputFunction + fmgrInfo.address, 'i32');
    wasm.functions.set(slot, wasm.functions.get(wasm.addFunction(guarded, 'ji')));
  }

  private continueSet(call: Pointer, hasRow: boolean): bigint {
    if (this.active?.state[0] === ChannelState.closed) return this.cancel();
    const resultInfo = this.wordAt(call + functionCallInfo.resultInfo);
    this.words[(resultInfo + returnSetInfo.isDone) >>> 2] = hasRow
      ? exprDoneCond.multipleResult
      : exprDoneCond.endResult;
    return 0n;
  }

  /** The `Datum` of a type that is passed by value is its binary format, read as a signed integer. */
  private numberField(call: Pointer, { current }: Batch): bigint {
    const start = current.field(this.firstArgument(call));
    if (start < 0) return this.returnNull(call);
    const { view } = current;
    const length = view.getInt32(start);
    if (length === 8) return view.getBigInt64(start + 4);
    if (length === 4) return BigInt(view.getInt32(start + 4));
    if (length === 2) return BigInt(view.getInt16(start + 4));
    return length === 1 ? BigInt(view.getInt8(start + 4)) : this.returnNull(call);
  }

  private textField(call: Pointer, { current }: Batch): bigint {
    const { wasm } = this;
    const start = current.field(this.firstArgument(call));
    if (start < 0) return this.returnNull(call);
    const length = current.view.getInt32(start);
    const text = wasm._palloc(varlena.data + length);
    this.words[text >>> 2] = (varlena.data + length) << varlena.lengthShift;
    copyBytes(current.bytes, start + 4, start + 4 + length, wasm.HEAPU8, text + varlena.data);
    return BigInt(text);
  }

  private takeNumber(call: Pointer, batch: Batch): bigint {
    const value = call + functionCallInfo.firstValue;
    if (this.isArgumentNull(call)) batch.addNull();
    else batch.addNumber(this.wordAt(value + 4), this.wordAt(value));
    return 0n;
  }

  private takeText(call: Pointer, batch: Batch): bigint {
    const { wasm } = this;
    if (this.isArgumentNull(call)) batch.addNull();
    else {
      const text = this.printArgument(call);
      batch.addText(wasm.HEAPU8, text, text + wasm._strlen(text));
    }
    return 0n;
  }

  /** Calls the output function of the first argument's type, and returns the C string. */
  private printArgument(call: Pointer): Pointer {
    const { wasm, outputFunction } = this;
    const type = wasm._get_fn_expr_argtype(this.wordAt(call + functionCallInfo.flinfo), 0);
    if (type !== this.outputType) {
      const found = wasm._palloc(8);
      wasm._getTypeOutputInfo(type, found, found + 4);
      const context = wasm.getValue(wasm._TopTransactionContext, 'i32');
      wasm._fmgr_info_cxt(wasm.getValue(found, 'i32'), outputFunction, context);
      this.outputType = type;
    }
    const value = call + functionCallInfo.firstValue;
    const datum = (BigInt(this.wordAt(value + 4)) << 32n) | BigInt(this.wordAt(value) >>> 0);
    return wasm._OutputFunctionCall(outputFunction, datum);
  }

  /** Postgres's memory as 32-bit words. When the memory grows, the old view becomes empty. */
  private get words(): Int32Array {
    if (this.heapWords.length === 0) this.heapWords = new Int32Array(this.wasm.HEAPU8.buffer);
    return this.heapWords;
  }

  private wordAt(address: Pointer): number {
    return this.words[address >>> 2] as number;
  }

  /** The first argument, if it is an integer or a pointer. */
  private firstArgument(call: Pointer): number {
    return this.wordAt(call + functionCallInfo.firstValue);
  }

  /** The flag is the first byte of its word. */
  private isArgumentNull(call: Pointer): boolean {
    return (this.wordAt(call + functionCallInfo.firstIsNull) & 0xff) !== 0;
  }

  private returnNull(call: Pointer): bigint {
    this.wasm.HEAPU8[call + functionCallInfo.isNull] = 1;
    return 0n;
  }

  private cancel(): bigint {
    this.backend.cancel();
    this.wasm._ProcessInterrupts();
    return 0n;
  }
}

function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
}
