import { execFile } from 'node:child_process';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { launch, type RunningProcess, type ServerProcess, startServer, sync } from '../scripts/tarndb.ts';
import { latestVersion } from '../src/replica/history.ts';
import { rowFiles } from '../src/replica/table-files.ts';
import { LocalStore } from '../src/storage/local.ts';
import { connect, run as query } from '../test/support/source.ts';
import { residentMegabytes } from './measure.ts';
import { workFolder } from './report.ts';

export const slotFlag = ['--pg-replication-slot=freshness'];

/** A query's answer and time on the replica, and the state of the processes at that time. */
export interface Observation {
  readonly answer: readonly string[];
  readonly milliseconds: number;
  readonly files: number;
  readonly syncMegabytes: number;
  readonly serverMegabytes: number;
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? Number.NaN;
}

/** Runs pgbench from the PATH, or from where Debian keeps it, and returns what it printed. */
export async function pgbench(url: string, args: readonly string[], input = ''): Promise<string> {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).map((version) => join(debian, version, 'bin')) : [];
  const folders = [...versions, ...(process.env.PATH ?? '').split(delimiter)];
  const program = folders.map((folder) => join(folder, 'pgbench')).find(existsSync);
  if (!program) throw new Error("This benchmark needs pgbench. Install Postgres's programs: apt install postgresql");
  const running = promisify(execFile)(program, [...args, url]);
  running.child.stdin?.end(input);
  return (await running).stdout;
}

/** A sync that follows a source every second, and a server on its storage. */
export class FollowedReplica {
  private constructor(
    readonly source: string,
    readonly storage: string,
    private readonly follower: RunningProcess,
    private readonly server: ServerProcess,
  ) {}

  static async start(source: string): Promise<FollowedReplica> {
    const storage = join(workFolder, 'freshness');
    rmSync(storage, { recursive: true, force: true });
    await query(source, 'CREATE TABLE probe (id int PRIMARY KEY, number int); INSERT INTO probe VALUES (1, 0)');
    await sync(source, storage, slotFlag);
    const flags = ['--pg-database-url', source, '--storage-path', storage, ...slotFlag, '--pg-sync-interval=1s'];
    const follower = launch(['sync', ...flags]);
    const server = await startServer(storage);
    // The server's start is not a part of the lag.
    await query(server.url, 'SELECT number FROM probe');
    while (!follower.log().includes('Following') && follower.child.exitCode === null) await setTimeout(100);
    return new FollowedReplica(source, storage, follower, server);
  }

  /**
   * While `load` runs, this commits a numbered probe ten times a second and asks the server for the latest one twice as
   * often. It returns each probe's lag in seconds, and an observation of `sql` every two seconds.
   */
  async watch(load: Promise<unknown>, sql?: string): Promise<{ lags: number[]; observations: Observation[] }> {
    const [writer, reader] = [await connect(this.source), await connect(this.server.url)];
    const [committedAt, lags, observations] = [[] as number[], [] as number[], [] as Observation[]];
    let isLoaded = true;
    const write = async (): Promise<void> => {
      for (; isLoaded; await setTimeout(100)) {
        committedAt.push(performance.now());
        await writer.query('UPDATE probe SET number = $1', [committedAt.length]);
      }
    };
    const read = async (): Promise<void> => {
      for (; isLoaded || lags.length < committedAt.length; await setTimeout(50)) {
        if (this.follower.child.exitCode !== null || /"error"|Cannot index/.test(this.follower.log()))
          throw new Error(`The sync failed:\n${this.follower.log().slice(-2000)}`);
        const seen = Number((await reader.query('SELECT number FROM probe')).rows[0].number);
        for (const at of committedAt.slice(lags.length, seen)) lags.push((performance.now() - at) / 1000);
      }
    };
    const observe = async (text: string): Promise<void> => {
      for (; isLoaded; await setTimeout(2000)) observations.push(await this.observe(text));
    };
    const loaded = load.finally(() => {
      isLoaded = false;
    });
    await Promise.all([loaded, write(), read(), sql && observe(sql)]);
    await Promise.all([writer.end(), reader.end()]);
    return { lags, observations };
  }

  /** Throws unless the replica soon gives the source's answer. */
  async expectSourceAnswer(sql: string): Promise<void> {
    const expected = String((await query(this.source, sql)).rows);
    for (let tries = 1; String((await query(this.server.url, sql)).rows) !== expected; tries++) {
      if (tries === 10) throw new Error(`The replica's answer differs from the source's: ${sql}`);
      await setTimeout(1000);
    }
  }

  async stop(): Promise<void> {
    this.follower.child.kill('SIGTERM');
    await Promise.all([this.follower.exited, this.server.stop()]);
  }

  async remove(): Promise<void> {
    await launch(['drop-slot', '--pg-database-url', this.source, ...slotFlag]).exited;
    rmSync(this.storage, { recursive: true });
  }

  private async observe(sql: string): Promise<Observation> {
    const client = await connect(this.server.url);
    const start = performance.now();
    const { rows } = await client.query({ text: sql, rowMode: 'array' });
    const milliseconds = performance.now() - start;
    await client.end();
    const { tables } = await latestVersion(new LocalStore(this.storage));
    return {
      answer: rows[0],
      milliseconds,
      files: tables.flatMap(rowFiles).length,
      syncMegabytes: residentMegabytes(this.follower.child.pid),
      serverMegabytes: residentMegabytes(this.server.child.pid),
    };
  }
}
