import type { MessagePort } from 'node:worker_threads';
import { serialize } from 'pg-protocol';
import { Writer } from 'pg-protocol/dist/buffer-writer.js';
import type { BackendMessage, NoticeMessage } from 'pg-protocol/dist/messages.js';
import { longestTimer } from '../../../concurrency/waiting.ts';
import { sqlError } from '../../../wire/errors.ts';
import type { Bindings } from '../../engine/interface.ts';
import type { BoundStatement, Effect, Question, SessionContext } from '../requests.ts';
import type { Backend } from './backend.ts';
import { BridgeServer } from './bridge/server.ts';
import type { Effects } from './effects.ts';
import { loadTable } from './load.ts';
import type { Privileges } from './privileges.ts';
import type { Pushdown } from './pushdown.ts';
import type { Relations } from './relations.ts';
import type { Sessions } from './sessions.ts';
import { hintAtOpaqueType } from './stand-ins.ts';

/** Runs the statements and the bridged calls of sessions, and turns what they do into effects for the main thread. */
export class StatementRunner {
  private bridge: BridgeServer | undefined;

  constructor(
    private readonly backend: Backend,
    private readonly sessions: Sessions,
    private readonly relations: Relations,
    private readonly privileges: Privileges,
    private readonly pushdown: Pushdown,
    private readonly effects: Effects,
    private readonly ask: (question: Question) => unknown,
  ) {}

  execute(
    { sql, parameterTypes, bindings, load, pushesDown }: BoundStatement,
    session: SessionContext,
    privileged: boolean,
  ): void {
    const messages = [serialize.parse({ text: sql, types: [...parameterTypes] }), bind(bindings)];
    this.runAsSession(session, { privileged, load, pushesDown }, (run) => run(messages));
  }

  serveBridge(port: MessagePort, state: Int32Array, session: SessionContext): void {
    this.bridge ??= new BridgeServer(this.backend);
    const { backend, bridge, effects, privileges, sessions } = this;
    const prepare = (parse: Uint8Array): void => {
      const send = (): void => backend.send([parse, serialize.sync()]);
      if (privileges.isEnforced) sessions.withAllSchemas(send);
      else send();
    };
    this.runAsSession(session, { privileged: false }, (run) =>
      bridge.serve({ port, state }, { prepare, run, hasEffects: () => !effects.isEmpty }),
    );
  }

  /** Calls `work` in a transaction of the session. Each call of its `run` sends a Bind and executes that statement. */
  private runAsSession(
    session: SessionContext,
    { privileged, load = [], pushesDown }: Pick<BoundStatement, 'load' | 'pushesDown'> & { privileged: boolean },
    work: (run: (messages: readonly Uint8Array[]) => void) => void,
  ): void {
    const { backend, effects, sessions, pushdown } = this;
    const settings = new Map(session.settings);
    let seeded = false;
    const flushIfFull = (): void => {
      if (!effects.full) return;
      const isWanted = !this.relations.refused && this.ask('room');
      if (!isWanted) backend.cancel();
    };
    const emit = (effect: Effect): void => {
      effects.add(effect);
      flushIfFull();
    };
    const hostCalls: Record<string, (...values: string[]) => unknown> = {
      pid: () => session.pid,
      rows: (oid) => this.relations.size('rows', Number(oid)),
      bytes: (oid) => this.relations.size('bytes', oid ? Number(oid) : undefined),
      setting: (name) => settings.get(name),
      signal: (pid, action) =>
        emit({ kind: 'signal', pid: Number(pid), action: action === 'cancel' ? action : 'terminate' }),
      refuse: (message, hint) => this.relations.refuse(sqlError('0A000', message, { hint })),
      push_down: (id, args, result) => pushdown.run(id, args, Number(result)),
      pushed_batch: (result) => pushdown.nextBatch(Number(result)),
      warm: (schema, name) => emit({ kind: 'warm', schema, name }),
      seeded: () => {
        seeded = true;
      },
      set: (name, value, local) => {
        settings.set(name, value);
        emit({ kind: 'set', name, value, local: local === 'true' });
      },
      // The statement continues at once, so that the executor stays free. Its session does the waiting instead.
      sleep: (seconds) => {
        const milliseconds = Math.min(Math.max(Number(seconds) * 1000 || 0, 0), longestTimer);
        sessions.skipTime(Math.ceil(milliseconds));
        emit({ kind: 'sleep', milliseconds });
      },
    };
    const listener = {
      row: (bytes: Buffer): void => {
        effects.addRow(bytes);
        flushIfFull();
      },
      message: (message: BackendMessage): void => {
        if (message.name === 'notice') emit({ kind: 'notice', fields: { ...(message as NoticeMessage) } });
      },
      host: ([name = '', ...values]: readonly string[]): unknown =>
        name in hostCalls ? hostCalls[name]?.(...values) : this.ask(name as Question),
    };
    const run = (messages: readonly Uint8Array[]): void => {
      try {
        backend.send(messages, listener);
        sessions.pinTime(session.statementStart);
        this.privileges.withoutInternalCalls(() => backend.send([serialize.execute()], listener));
      } finally {
        backend.send([serialize.sync()]);
        // The buffered rows are dropped, so that the caller can load the missing table and start again.
        if (this.relations.refused) effects.take();
      }
    };
    const loadTables = (): void => {
      for (const table of this.relations.arrange(load)) {
        loadTable(backend, table, this.relations.sizeOf(table.relationId)?.archive ?? false);
      }
    };
    if (pushesDown) pushdown.forgetPlans();
    try {
      sessions.transact(
        session,
        privileged,
        () => this.relations.watch(load, () => (pushesDown ? pushdown.during(() => work(run)) : work(run))),
        load.length > 0 ? loadTables : undefined,
      );
    } catch (error) {
      hintAtOpaqueType(backend, error);
      throw error;
    } finally {
      if (pushesDown) pushdown.forgetPlans();
      if (seeded) backend.query('SELECT tarndb.setseed($1)', Math.random());
    }
  }
}

/** Writes a Bind message. The one in pg-protocol cannot give each parameter and column its own format. */
function bind({ parameters, resultFormats }: Bindings): Buffer {
  const writer = new Writer().addCString('').addCString('').addInt16(parameters.length);
  for (const { format } of parameters) writer.addInt16(Number(format === 'binary'));
  writer.addInt16(parameters.length);
  for (const { value } of parameters) {
    writer.addInt32(value?.length ?? -1);
    if (value) writer.add(Buffer.from(value.buffer, value.byteOffset, value.length));
  }
  writer.addInt16(resultFormats.length);
  for (const format of resultFormats) writer.addInt16(Number(format === 'binary'));
  return writer.flush('B'.charCodeAt(0));
}
