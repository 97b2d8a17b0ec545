import { receiveMessageOnPort } from 'node:worker_threads';
import { serialize } from 'pg-protocol';
import { sqlError } from '../../../../wire/errors.ts';
import {
  type BridgeChannel,
  type BridgeRequest,
  type BridgeResponse,
  ChannelState,
  isWanted,
  leaveIdle,
  loanMilliseconds,
} from '../../bridge-channel.ts';
import type { Backend } from '../backend.ts';
import { Batch } from './batch.ts';
import { BridgeFunctions } from './functions.ts';

/** While others wait for an executor, it waits only this long for another request. */
const idleMilliseconds = 5;

/** Even if nobody waits, a loan ends after this long, before the pool takes the executor for stuck and starts another. */
const longestLoanMilliseconds = 150;

/** How the requests of one loan are run in their session's transaction. */
export interface BridgeSession {
  /** Sends the message that prepares a statement. */
  prepare(message: Uint8Array): void;
  /** Sends the message that binds a statement, and then executes it. */
  run(messages: readonly Uint8Array[]): void;
  /** Whether there are notices or other effects, which the session must see before the query goes on. */
  hasEffects(): boolean;
}

/** Answers a DuckDB worker's requests. One transaction and one prepared statement serve many vectors. */
export class BridgeServer {
  private readonly functions: BridgeFunctions;

  constructor(private readonly backend: Backend) {
    this.functions = new BridgeFunctions(backend);
  }

  /**
   * Returns when the loan is over. After the last answer the channel stays busy, and the socket thread closes it once
   * the session has seen this call's effects or its error.
   */
  serve({ port, state }: BridgeChannel, session: BridgeSession): void {
    const loanStart = performance.now();
    const isOver = (): boolean =>
      performance.now() - loanStart >= (isWanted(state) ? loanMilliseconds : longestLoanMilliseconds);
    const names = new Map<string, string>();
    try {
      for (let hasRequest = true; hasRequest; hasRequest = awaitRequest(state, isOver)) {
        const start = performance.now();
        const request = receiveMessageOnPort(port)?.message as BridgeRequest;
        const statement = prepareOnce(request.statement, names, session);
        const results = this.evaluate(request, state, () => session.run([serialize.bind({ statement })]));
        const response: BridgeResponse = { results, milliseconds: performance.now() - start };
        port.postMessage(response, [results.buffer]);
        if (isOver() || session.hasEffects()) return;
      }
    } finally {
      this.backend.send([
        ...Array.from(names.values(), (name) => serialize.close({ type: 'S', name })),
        serialize.sync(),
      ]);
      port.close();
    }
  }

  private evaluate(request: BridgeRequest, state: Int32Array, run: () => void): Uint8Array<ArrayBuffer> {
    const batch = new Batch(request);
    try {
      this.functions.serve(batch, state, run);
    } finally {
      batch.close();
    }
    if (batch.resultCount !== request.count) throw sqlError('XX000', 'a bridged call did not answer each row once');
    return batch.finish();
  }
}

/** Returns a statement's name, and prepares it first unless `names` has it. */
function prepareOnce(text: string, names: Map<string, string>, session: BridgeSession): string {
  const known = names.get(text);
  const name = known ?? `bridge ${names.size}`;
  names.set(text, name);
  if (!known) session.prepare(serialize.parse({ name, text }));
  return name;
}

/** Tells the DuckDB worker that its answer is there, and returns whether another request follows in time. */
function awaitRequest(state: Int32Array, isOver: () => boolean): boolean {
  // The socket thread may have closed the channel meanwhile, to cancel the query.
  if (Atomics.compareExchange(state, 0, ChannelState.busy, ChannelState.idle) !== ChannelState.busy) return false;
  Atomics.notify(state, 0);
  do Atomics.wait(state, 0, ChannelState.idle, idleMilliseconds);
  while (Atomics.load(state, 0) === ChannelState.idle && !isWanted(state) && !isOver());
  leaveIdle(state, ChannelState.closed);
  return Atomics.load(state, 0) === ChannelState.busy;
}
