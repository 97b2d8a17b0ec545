import type { MessagePort } from 'node:worker_threads';

/**
 * Connects a DuckDB worker directly to an executor that it has borrowed for one query, so that no batch passes through
 * the socket thread. Both ends are inside synchronous calls, so they wait on `state` and then read from the port.
 */
export interface BridgeChannel {
  readonly port: MessagePort;
  /** Shared memory that holds a `ChannelState`, and then a flag that is set once others wait for an executor. */
  readonly state: Int32Array;
}

/**
 * - `busy`: a request has been posted and not yet answered. A channel starts in this state.
 * - `idle`: the answer has been posted, and the executor waits for another request.
 * - `closed`: the executor takes no more requests. If it has left no answer on the port, the query has failed.
 * - `refused`: the channel was optional, and no executor was free.
 */
export const ChannelState = { busy: 0, idle: 1, closed: 2, refused: 3 } as const;

/** While others wait for an executor, one is given back after about this long. */
export const loanMilliseconds = 50;

/**
 * Rows of arguments. A row is its length in four bytes and then its fields. A field is its length, or -1 for a null,
 * and then either UTF-8 text or a number in Postgres's binary format. All numbers are big-endian.
 */
export interface ArgumentRows {
  readonly count: number;
  readonly bytes: Uint8Array;
}

export interface BridgeRequest extends ArgumentRows {
  /** The SQL that evaluates the call, by way of the functions in bridge.sql. */
  readonly statement: string;
  /** The file that holds the input of the query's bridged aggregates, if it has any. */
  readonly spoolPath: string | undefined;
}

export interface BridgeResponse {
  /** One field for each row. An integer or a float takes eight bytes. */
  readonly results: Uint8Array;
  readonly milliseconds: number;
}

/** Returns where the row or the field that starts at `start` ends. */
export function endOf(bytes: DataView, start: number): number {
  return start + 4 + Math.max(bytes.getInt32(start), 0);
}

export function createChannelState(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(8));
}

/** Tells the executor that others are waiting for one. */
export function markWanted(state: Int32Array): void {
  Atomics.store(state, 1, 1);
}

export function isWanted(state: Int32Array): boolean {
  return Atomics.load(state, 1) === 1;
}

export function setChannelState(state: Int32Array, value: number): void {
  Atomics.store(state, 0, value);
  Atomics.notify(state, 0);
}

/** Changes the state of an idle channel, and returns false if it was not idle. Both ends may try this at once. */
export function leaveIdle(state: Int32Array, value: number): boolean {
  const previous = Atomics.compareExchange(state, 0, ChannelState.idle, value);
  Atomics.notify(state, 0);
  return previous === ChannelState.idle;
}

/** Copies bytes between arrays. For a short run, a loop is faster than making the view that `set` needs. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start > 48) target.set(source.subarray(start, end), at);
  else for (let index = start; index < end; index++) target[at + index - start] = source[index] as number;
}
