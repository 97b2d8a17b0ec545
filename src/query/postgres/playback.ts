import { setTimeout as sleep } from 'node:timers/promises';
import type { TableName } from '../../replica/definitions.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Rows, SessionState } from '../engine/interface.ts';
import type { BorrowedExecutor } from './executors.ts';
import type { StatementListener } from './instance.ts';
import type { Effect, Question } from './requests.ts';

/** How many bytes a statement may produce ahead of its client. A smaller result frees the executor at once. */
const maxBufferedBytes = 8 * 2 ** 20;
/** How long an abandoned statement may take to end by itself, before its executor is terminated. */
const graceMilliseconds = 250;

const bytesOf = (effect: Effect): number => 256 + (effect.kind === 'rows' ? effect.rows.bytes.length : 0);

/** What the server does for a statement, apart from what its session does. */
export interface StatementServices {
  answer(question: Question): unknown;
  warm(table: TableName, signal: AbortSignal): Promise<void>;
}

/** Buffers the effects of a statement that runs on an executor, and replays them on its session. */
export class Playback implements StatementListener {
  private readonly effects: Effect[] = [];
  private buffered = 0;
  private outcome: { error?: unknown } | undefined;
  private wakeReader = (): void => {};
  private wakeWorker = (_more: boolean): void => {};
  private abandoned = false;

  constructor(
    private readonly lease: BorrowedExecutor,
    private readonly services: StatementServices,
  ) {}

  take(effects: readonly Effect[]): void {
    if (this.abandoned) return;
    for (const effect of effects) this.buffered += bytesOf(effect);
    this.effects.push(...effects);
    this.wakeReader();
  }

  answer(question: Question): unknown {
    if (question !== 'room') return this.services.answer(question);
    if (this.abandoned || this.buffered < maxBufferedBytes) return !this.abandoned;
    this.lease.evict = (): void => {
      this.outcome = {
        error: sqlError('53000', 'the result was dropped: too many large results are waiting to be read'),
      };
      this.abandon();
    };
    return new Promise((resolve) => {
      this.wakeWorker = (more): void => {
        this.lease.evict = undefined;
        resolve(more);
      };
    });
  }

  /** Applies the effects of `call` to the session, and yields its rows. */
  async *play(call: Promise<void>, session: SessionState, signal: AbortSignal): AsyncGenerator<Rows, void> {
    const finish = (outcome: { error?: unknown }): void => {
      this.outcome ??= outcome;
      this.lease.release();
      this.wakeReader();
    };
    const finished = call.then(
      () => finish({}),
      (error) => finish({ error }),
    );
    const stop = (): void => {
      if (this.abandoned || this.outcome) return;
      this.abandon();
      // A statement that was ended for its memory would go on taking more.
      const grace = signal.reason?.code === '53200' ? 0 : graceMilliseconds;
      const timer = setTimeout(() => this.lease.instance.stop(), grace);
      void finished.then(() => clearTimeout(timer));
    };
    signal.addEventListener('abort', stop);
    try {
      for (;;) {
        signal.throwIfAborted();
        const effect = this.effects.shift();
        if (effect) {
          this.buffered -= bytesOf(effect);
          if (this.buffered < maxBufferedBytes) this.wakeWorker(true);
          if (effect.kind === 'rows') yield effect.rows;
          else if (effect.kind === 'warm') await this.services.warm(effect, signal);
          else await perform(effect, session, signal);
        } else if (this.outcome) break;
        else await new Promise<void>((resolve) => Object.assign(this, { wakeReader: resolve }));
      }
      if ('error' in this.outcome) throw this.outcome.error;
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  }

  private abandon(): void {
    this.abandoned = true;
    this.effects.length = 0;
    this.wakeWorker(false);
    this.wakeReader();
  }
}

async function perform(
  effect: Exclude<Effect, { kind: 'rows' | 'warm' }>,
  session: SessionState,
  signal: AbortSignal,
): Promise<void> {
  if (effect.kind === 'notice') session.notice(effect.fields);
  else if (effect.kind === 'set') session.set(effect.name, effect.value, effect.local);
  else if (effect.kind === 'signal') session.signal(effect.pid, effect.action);
  else await sleep(effect.milliseconds, undefined, { signal }).catch(() => {});
}
