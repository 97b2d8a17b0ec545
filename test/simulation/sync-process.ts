import { fork } from 'node:child_process';
import { once } from 'node:events';
import { startProxy } from './proxy.ts';

/** A sync that takes no step for this many milliseconds is taken to hang. */
const patience = 60_000;

/** Groups keys by what they are for: `_tarndb/v`, `_tarndb/runs`, `data`, `metadata` and so on. */
function areaOf(key) {
  return /^_tarndb\/[a-z]+|(?<=\/)(data|metadata)(?=\/)/.exec(key)?.[0] ?? 'folder';
}

/**
 * A real process that runs one sync at a time. It does nothing to the source or the storage by itself: each statement
 * and each storage operation is a *step*, which waits until the simulation performs it.
 */
export class SyncProcess {
  private events = [];
  private onEvent = () => {};
  private counts = new Map();

  /** Processes with different host names cannot tell whether the other is alive. */
  static async start(source, folder, hostname) {
    const started = new SyncProcess();
    started.proxy = await startProxy(
      () => source.port,
      (connection, statement) => started.addStatement(connection, statement),
    );
    started.child = fork(new URL('./child.js', import.meta.url), [folder, hostname], {
      execArgv: [],
      serialization: 'advanced',
    });
    started.exited = once(started.child, 'exit');
    started.exited.then(([code]) =>
      started.add({ outcome: { error: `The process exited with ${code}.`, isBug: true } }),
    );
    await Promise.race([once(started.child, 'message'), started.exited]);
    started.child.on('message', ({ request, outcome }) =>
      request ? started.addRequest(request) : started.add({ outcome }),
    );
    return started;
  }

  begin(options) {
    this.counts.clear();
    const url = `postgres://reader:reader@127.0.0.1:${this.proxy.port}/postgres?sslmode=disable`;
    this.send({ options: { ...options, url } });
  }

  /** Sets the process's clock this many milliseconds ahead of the real one. */
  setClock(offset) {
    this.send({ offset });
  }

  /** The next `{ step }`, or the sync's `{ outcome }`. */
  async next() {
    if (this.events.length === 0) {
      await new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new Error('The sync hangs.')), patience);
        this.onEvent = () => resolve(clearTimeout(timer));
      });
    }
    return this.events.shift();
  }

  /** Makes a step the next one again. */
  putBack(step) {
    this.events.unshift({ step });
  }

  async kill() {
    this.child.kill('SIGKILL');
    await Promise.all([this.exited, this.proxy.close()]);
  }

  private send(message) {
    // If the process has died, `next` reports that.
    this.child.send(message, () => {});
  }

  private add(event) {
    this.events.push(event);
    this.onEvent();
  }

  /** A step is named by its channel and its number there, which depend little on how the channels interleave. */
  private addStep(channel, step) {
    const number = (this.counts.get(channel) ?? 0) + 1;
    this.counts.set(channel, number);
    this.add({ step: { ...step, name: `${channel} ${number}` } });
  }

  private addStatement(connection, statement) {
    const channel =
      connection === this.proxy.connections().find(({ isFree }) => !isFree) ? 'main statement' : 'copy statement';
    const text = statement.toString('latin1', 5, 400).replace(/[^!-~]+/g, ' ');
    this.addStep(channel, { kind: 'statement', connection, statement, detail: text.trim().slice(0, 90) });
  }

  private addRequest({ id, operation, args }) {
    const answer = (reply) => this.send({ reply: { id, ...reply } });
    this.addStep(`${operation} ${areaOf(args[0])}`, { kind: 'storage', operation, args, answer, detail: args[0] });
  }
}
