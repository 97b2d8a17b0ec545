import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { hasHash } from '../../../dist/sync/ranges.js';
import { Follower } from '../../../dist/sync/slot/follower.js';
import { Upkeep } from '../../../dist/sync/upkeep.js';
import { startPostgres } from '../../../scripts/postgres.ts';
import { Replica } from '../../support/replica.ts';
import { connect, run } from '../../support/source.ts';

export const logical = { wal_level: 'logical', max_prepared_transactions: '4', max_replication_slots: '40' };

/** Rows that fill enough blocks for a table to be followed by its keys. */
export const numbers = 'generate_series(1, 2000) i';

export function table(name) {
  return `CREATE TABLE ${name} (id int PRIMARY KEY, v text); INSERT INTO ${name} SELECT i, md5(i::text) FROM ${numbers};`;
}

/**
 * Starts a Postgres for the tests of one file, since creating a slot waits for the transactions of the whole cluster. It
 * returns a function that makes a database there. `SLOT_TEST_POSTGRES` names the folder of another build of Postgres.
 */
export function useLogicalCluster() {
  let cluster;
  beforeAll(async () => {
    cluster = await startPostgres({ ...logical, autovacuum: 'off' }, undefined, process.env.SLOT_TEST_POSTGRES);
  });
  afterAll(() => cluster?.stop());
  return async (sql, options = '') => {
    const name = `source_${randomBytes(4).toString('hex')}`;
    await run(`${cluster.url}/postgres`, `CREATE DATABASE ${name} TEMPLATE template0 ${options}`);
    const replica = new FollowedReplica(`${cluster.url}/${name}`);
    await replica.sql(sql);
    return replica;
  };
}

/** A replica that follows its source by a slot, one round at a time and in this process. */
export class FollowedReplica extends Replica {
  slot = `slot_${randomBytes(4).toString('hex')}`;
  follower;

  /** Starts a new follower, as a new process would. By default no table is left to the background. */
  async follow(options = {}, store = this.store) {
    await this.stop();
    const defaults = { url: this.url, slot: this.slot, schemaPrefix: '', retention: 3600_000, rangeBytes: 65_536 };
    const all = { ...defaults, connections: 1, interval: 1e9, ...options };
    const upkeep = new Upkeep(store, all, this.warn);
    const follower = new Follower(store, all, upkeep, this.warn);
    this.follower = {
      round: () => follower.round({ warn: this.warn }),
      close: () => follower.close().then(() => upkeep.finish()),
    };
    onTestFinished(() => this.stop());
    return this.round();
  }

  warn = (message) => this.warnings.push(message);

  /** Runs a round in which no table may fail, and returns how many rows it copied. */
  async round() {
    const { failures = [], tables = [] } = (await this.follower.round()) ?? {};
    expect(failures).toEqual([]);
    expect(this.warnings.filter((warning) => /^(Cannot|A copy)/.test(warning))).toEqual([]);
    return tables.reduce((sum, { rowsCopied }) => sum + rowsCopied, 0);
  }

  /** Changes the source, runs a round, and checks that the replica equals the source. */
  async change(sql) {
    await this.sql(sql);
    const copied = await this.round();
    await this.expectMirror();
    return copied;
  }

  async stop() {
    const { follower } = this;
    this.follower = undefined;
    await follower?.close();
  }

  /** Whether a table's last changes were read by their keys. A scan would have left a hash for every range. */
  async wasKeyed(name) {
    return !(await this.table(name)).origin.fingerprints.every(hasHash);
  }

  async scanReason(name) {
    return (await this.table(name)).following.scanReason;
  }

  async published() {
    const rows = await this.sql(
      `SELECT tablename FROM pg_publication_tables WHERE pubname = '${this.slot}' ORDER BY 1`,
    );
    return rows.flat();
  }

  /** Returns a session that has run `sql`, and ends with the test. */
  async session(sql) {
    const client = await connect(this.url);
    client.on('error', () => {});
    onTestFinished(() => client.end());
    await client.query(sql);
    return client;
  }
}
