import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import {
  type BridgeChannel,
  type BridgeRequest,
  type BridgeResponse,
  ChannelState,
  createChannelState,
  leaveIdle,
} from '../../postgres/bridge-channel.ts';

/** Asks the socket thread to put an executor at the far end of a channel. It may refuse one that is optional. */
export type Borrow = (channel: BridgeChannel, isOptional: boolean) => void;

/** A bridged call has failed in Postgres or was cancelled. The socket thread already has the error. */
export class BridgeClosed extends Error {}

/** The DuckDB worker's way to one executor. When a loan has ended, the next request borrows an executor again. */
export class ExecutorLink {
  private channel: BridgeChannel | undefined;

  constructor(
    private readonly borrow: Borrow,
    private readonly isOptional: boolean,
  ) {}

  /** Posts a request, and returns a function that blocks until the response, or returns undefined on a refusal. */
  send(request: BridgeRequest): () => BridgeResponse | undefined {
    const { port, state } = this.sendOnOpenChannel(request) ?? this.sendOnNewChannel(request);
    return () => {
      // A notification may be a late one, from the time when the previous response was announced.
      while (Atomics.load(state, 0) === ChannelState.busy) Atomics.wait(state, 0, ChannelState.busy);
      const response = receiveMessageOnPort(port)?.message as BridgeResponse | undefined;
      if (response || Atomics.load(state, 0) === ChannelState.refused) return response;
      throw new BridgeClosed();
    };
  }

  /** Ends the loan now, unless the executor is still working. */
  close(): void {
    if (!this.channel) return;
    leaveIdle(this.channel.state, ChannelState.closed);
    this.channel.port.close();
    this.channel = undefined;
  }

  private sendOnOpenChannel(request: BridgeRequest): BridgeChannel | undefined {
    const { channel } = this;
    if (!channel || Atomics.load(channel.state, 0) !== ChannelState.idle) return undefined;
    channel.port.postMessage(request);
    return leaveIdle(channel.state, ChannelState.busy) ? channel : undefined;
  }

  private sendOnNewChannel(request: BridgeRequest): BridgeChannel {
    this.close();
    const { port1, port2 } = new MessageChannel();
    const state = createChannelState();
    port1.postMessage(request);
    this.borrow({ port: port2, state }, this.isOptional);
    this.channel = { port: port1, state };
    return this.channel;
  }
}
