import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.ts';
import { dump } from './dump.ts';
import { readState } from './state.ts';

/** A superuser's session. It gives up at once on a lock, since whoever holds that is waiting for the simulation. */
export async function connectAsOwner(cluster) {
  const options = '-c search_path= -c lock_timeout=5ms -c jit=off';
  const client = new pg.Client({ connectionString: `${cluster.url}/postgres`, options });
  client.on('error', () => {});
  await client.connect();
  return client;
}

const settings = { autovacuum: 'off', shared_buffers: '32MB', bgwriter_lru_maxpages: '0' };

/** A cluster with the role that syncs. Each extra role shifts the OIDs of all that is created later. */
export async function startCluster(slot, extraRoles = 0) {
  const folder = mkdtempSync(join(tmpdir(), 'tarndb-postgres-'));
  const all = { ...settings, ...(slot && { wal_level: 'logical' }) };
  let postgres = await startPostgres(all, folder);
  const remove = () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  process.once('exit', remove);
  const cluster = {
    get url() {
      return postgres.url;
    },
    async restart() {
      await postgres.stop();
      postgres = await startPostgres(all, folder);
    },
    async stop() {
      await postgres.stop();
      process.off('exit', remove);
      remove();
    },
  };
  const client = await connectAsOwner(cluster);
  await client.query(`SET scram_iterations = 1; CREATE ROLE reader LOGIN PASSWORD 'reader'`);
  for (let role = 0; role < extraRoles; role++) await client.query(`CREATE ROLE extra${role}`);
  if (slot) {
    await client.query('ALTER ROLE reader REPLICATION; GRANT CREATE ON DATABASE postgres TO reader');
    // A sync that created the slot would wait for the open write, which waits for the simulation.
    await client.query(`SELECT pg_create_logical_replication_slot($1, 'pgoutput')`, [slot]);
  }
  await client.end();
  return cluster;
}

/**
 * The Postgres that is synced, and every state that it has had. Each change also writes a new number to `public.tick`,
 * so that no two states are alike and a version that mixes two of them equals neither.
 */
export class Source {
  states = [];
  /** A session with a write that is not yet committed. */
  private writer;
  private ticks = 0;
  private moves = 0;

  /** `slot` names a replication slot that the source is to have, if any. */
  async start(schema, slot) {
    this.slot = slot;
    this.cluster = await startCluster(slot);
    this.client = await connectAsOwner(this.cluster);
    await this.client.query(`${schema};
      CREATE TABLE public.tick AS SELECT 0 AS id; GRANT SELECT ON public.tick TO reader`);
    await this.record();
  }

  get state() {
    return this.states.at(-1);
  }

  get port() {
    return Number(new URL(this.cluster.url).port);
  }

  /** Commits `sql` as one transaction. If Postgres refuses it, nothing changes and the error is returned. */
  async change(sql) {
    // VACUUM cannot run in a transaction, and changes nothing that a query sees.
    const isVacuum = sql.startsWith('VACUUM');
    const refusal = await refusalOf(this.client.query(isVacuum ? sql : `${sql}; ${this.tick()}`));
    if (!refusal && !isVacuum) await this.record();
    return refusal;
  }

  get hasOpenWrite() {
    return this.writer !== undefined;
  }

  /** Runs `sql` in a transaction that stays open while others commit and snapshots are taken. */
  async openWrite(sql) {
    this.writer = await connectAsOwner(this.cluster);
    const refusal = await refusalOf(this.writer.query(`BEGIN; ${sql}`));
    if (refusal) await this.closeWriter();
    return refusal;
  }

  async commitOpenWrite() {
    await this.writer.query(`${this.tick()}; COMMIT`);
    await this.closeWriter();
    await this.record();
  }

  /** Runs a statement that changes no state, such as one on the publication. Postgres may refuse it. */
  administer(sql) {
    return refusalOf(this.client.query(sql));
  }

  /** Takes the slot from its reader, and calls each of these functions on it. */
  async takeSlot(...calls) {
    const slot = `FROM pg_replication_slots WHERE slot_name = '${this.slot}'`;
    await this.client.query(`SELECT pg_terminate_backend(active_pid, 10000) ${slot}`);
    for (const call of calls) await eventually(() => this.client.query(`SELECT ${call}`, [this.slot]));
  }

  async terminate(backend) {
    await this.client.query('SELECT pg_terminate_backend($1)', [backend]);
  }

  /** Until the next crash, commits are visible but do not reach the disk. */
  async stopFlushing() {
    await this.client.query('CHECKPOINT');
    await this.client.query('SET synchronous_commit = off');
    process.kill(await this.walWriter(), 'SIGSTOP');
  }

  /** Kills one of this cluster's processes. Postgres then ends all sessions and recovers, but keeps its start time. */
  async crash() {
    const ended = new Promise((resolve) => this.client.once('end', resolve));
    process.kill(await this.walWriter(), 'SIGKILL');
    await ended;
    await this.closeWriter();
    this.client = await eventually(() => connectAsOwner(this.cluster));
    await this.record();
  }

  /** Shuts Postgres down cleanly and starts it again. */
  async restart() {
    await this.closeWriter();
    await this.client.end();
    await this.cluster.restart();
    this.client = await connectAsOwner(this.cluster);
  }

  /** Restores a dump in a new cluster, which takes the old one's place. */
  async move(extraRoles) {
    const cluster = await startCluster(this.slot, extraRoles);
    await this.stop();
    this.cluster = cluster;
    this.client = await connectAsOwner(cluster);
    await this.client.query(`${dump(this.state)}; ${this.tick()}`);
    this.moves++;
    await this.record();
  }

  async stop() {
    await this.closeWriter();
    await this.client?.end();
    await this.cluster?.stop();
  }

  private tick() {
    return `UPDATE public.tick SET id = ${++this.ticks}`;
  }

  private async record() {
    this.states.push({ ...(await readState(this.client)), number: this.states.length, cluster: this.moves });
  }

  private async closeWriter() {
    await this.writer?.end();
    this.writer = undefined;
  }

  private walWriter() {
    return eventually(async () => {
      const { rows } = await this.client.query(`SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'`);
      if (rows.length === 0) throw new Error('The source has no WAL writer.');
      return rows[0].pid;
    });
  }
}

/** A syntax error is a mistake in the workload. Any other error of Postgres's is a change that does not fit now. */
async function refusalOf(query) {
  try {
    await query;
    return undefined;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError) || error.code === '42601') throw error;
    return error;
  }
}

/** Tries again while Postgres recovers. */
async function eventually(work) {
  const deadline = Date.now() + 60_000;
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await setTimeout(30);
    }
  }
}
