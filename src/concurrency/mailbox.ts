import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

/** One end of the way that answers take to a worker which is inside a synchronous call, and so cannot await them. */
export interface Mailbox {
  readonly port: MessagePort;
  /** Shared by both ends, and 1 once an answer is there. */
  readonly flag: Int32Array;
}

/** The second goes to the worker, with its port in the transfer list. */
export function createMailbox(): [Mailbox, Mailbox] {
  const { port1, port2 } = new MessageChannel();
  const flag = new Int32Array(new SharedArrayBuffer(4));
  return [
    { port: port1, flag },
    { port: port2, flag },
  ];
}

/** Blocks the worker from `ask` until the answer is delivered. */
export function awaitAnswer({ port, flag }: Mailbox, ask: () => void): unknown {
  Atomics.store(flag, 0, 0);
  ask();
  Atomics.wait(flag, 0, 0);
  return receiveMessageOnPort(port)?.message;
}

export function deliver({ port, flag }: Mailbox, answer: unknown): void {
  port.postMessage(answer);
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
}
