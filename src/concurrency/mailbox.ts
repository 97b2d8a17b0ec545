import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

/**
 * One end of a channel that carries answers to a worker thread which is inside a synchronous call, and so cannot await
 * them.
 */
export interface Mailbox {
  readonly port: MessagePort;
  /** Both ends share this flag. It is 1 once an answer has been posted. */
  readonly flag: Int32Array;
}

/** Creates both ends of a mailbox. Send the second to the worker, with its port in the transfer list. */
export function createMailbox(): [Mailbox, Mailbox] {
  const { port1, port2 } = new MessageChannel();
  const flag = new Int32Array(new SharedArrayBuffer(4));
  return [
    { port: port1, flag },
    { port: port2, flag },
  ];
}

/** Calls `ask` to send a question, and then blocks the worker until the answer is delivered. */
export function awaitAnswer({ port, flag }: Mailbox, ask: () => void): unknown {
  Atomics.store(flag, 0, 0);
  ask();
  Atomics.wait(flag, 0, 0);
  return receiveMessageOnPort(port)?.message;
}

/** Posts an answer and wakes the worker that waits for it. */
export function deliver({ port, flag }: Mailbox, answer: unknown): void {
  port.postMessage(answer);
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
}
