import { readVersion, versionKey } from '../../dist/replica/history.js';
import { storedFiles } from '../../dist/replica/table-files.js';
import { hasHash } from '../../dist/sync/ranges.js';
import { Changes } from './changes.ts';
import { Checks } from './checks.ts';
import { randomFor } from './random.ts';
import { Source } from './source.ts';
import { archiveSchema } from './state.ts';
import { Storage } from './storage.ts';
import { SyncProcess } from './sync-process.ts';
import { initialSchema } from './workload.ts';

/** Quiet syncs may run beside this many that meet faults. */
const mostSyncs = 3;

/** One in how many steps meets a fault. Steps that are few and decisive meet them more often. */
function oddsAt({ name, kind }, { statementOdds, storageOdds }) {
  if (kind === 'statement') return statementOdds;
  return name.startsWith('create') ? 3 : storageOdds / (/^(upload|delete)|_tarndb/.test(name) ? 2 : 1);
}

/** Whether this version changed a table by the keys from the slot. A scan would have left a hash for every range. */
function isKeyed({ following, origin, iceberg }, { number }) {
  return following?.admission && iceberg.changedIn === number && !origin.fingerprints.every(hasHash);
}

/**
 * The life of one source and one replica under faults, which follows from a seed. Only one thing happens at a time:
 * a step of a sync, a change at the source or a fault.
 */
export class Episode {
  /** What happened, for the report of a failure. */
  steps = [];
  /** The source is synced under both, so that some syncs share the storage and no table. */
  schemaPrefixes = ['', 'b_'];
  source = new Source();
  storage = new Storage();
  private processes = [];
  /** The syncs that take turns. The last has its turn. */
  private running = [];
  private syncsStarted = 0;
  /** The process that reads the replication slot. Syncs that run beside it scan. */
  private follower;
  /** What the follower has asked an administrator to run. */
  private requests = [];

  /** It injects the given kinds of `faults`, and adds them and other events to `tally`. It may follow a `slot`. */
  constructor(seed, faults, reader, tally, slot) {
    this.slot = slot;
    this.faults = faults;
    this.seed = seed;
    this.tally = tally;
    this.changes = new Changes(this.source, tally, (text) => this.log(text));
    this.checks = new Checks(this.source, this.storage, reader);
  }

  /** Runs until the tally is full, and then requires the replica to converge. */
  async run() {
    try {
      await this.source.start(initialSchema, this.slot);
      while (!this.tally.isFull) {
        const random = randomFor(this.seed, 'round', this.syncsStarted);
        this.passTime(random.pick([1, 1, 10, 100]) * 60_000);
        await this.changes.makeSome(random);
        await this.startSync();
        await this.finishSyncs();
        if (random.oneIn(10)) await this.syncQuietly();
        if (this.slot) await this.followWrites(random);
        await this.storage.restoreBackups();
        if (this.checks.latest.number === 1 || random.oneIn(5)) await this.goBackToFormat1();
      }
      await this.converge();
    } finally {
      await Promise.all(this.processes.map((process) => process.kill()));
      await this.source.stop();
      this.storage.remove();
    }
  }

  /** Most faults make a follower scan, so calm rounds lie between them in which it goes by the keys alone. */
  private async followWrites(random) {
    for (let rounds = random.below(4); rounds > 0; rounds--) {
      await this.changes.write(random);
      await this.syncQuietly();
    }
  }

  private async converge() {
    await this.changes.commitOpenWrite();
    await this.changes.alter('grant all that cannot be read', randomFor(this.seed, 'end'));
    for (const schemaPrefix of this.schemaPrefixes) await this.syncQuietly({ schemaPrefix });
    await this.checks.exported();
  }

  log(text) {
    this.steps.push(text.replace(/\.{40}/g, '').replace(/\s+/g, ' '));
  }

  // Syncs

  get hasRoomForSync() {
    return this.running.length < mostSyncs;
  }

  /** Starts a sync that will meet faults, and gives it the turn. */
  async startSync() {
    const random = randomFor(this.seed, 'options', this.syncsStarted);
    const sync = await this.begin({
      schemaPrefix: this.schemaPrefixes[Number(random.oneIn(6))],
      connections: random.oneIn(8) ? 2 : 1,
      full: random.oneIn(15),
      compact: random.oneIn(12),
      retention: random.pick([0, 3_600_000, 86_400_000]),
    });
    // Syncs differ in where their faults lie, so that many get as far as publishing and cleaning up.
    Object.assign(sync, {
      faultsLeft: random.pick([2, 6, 12, 24, 40]),
      statementOdds: random.pick([4, 8, 16, 60]),
      storageOdds: random.pick([4, 8, 16]),
    });
    this.running.push(sync);
  }

  /** Runs a whole sync that meets no fault, while all others stand still, and requires it to succeed. */
  async syncQuietly(options = {}) {
    const sync = await this.begin({ schemaPrefix: '', connections: 1, retention: 3_600_000, ...options });
    for (;;) {
      const { step, outcome } = await sync.process.next();
      if (step) await this.perform(sync, step);
      else {
        this.end(sync, outcome);
        return this.checks.converged(sync, outcome);
      }
    }
  }

  private async begin(options) {
    const number = ++this.syncsStarted;
    let process = this.processes.find(({ sync }) => !sync);
    if (!process) {
      const host = randomFor(this.seed, 'host', number).pick(['alpha', 'beta']);
      process = await SyncProcess.start(this.source, this.storage.store.location, host);
      this.processes.push(process);
    }
    process.sync = { number, process, options, skew: 0, firstState: this.source.state };
    process.setClock(this.storage.clockOffset);
    // The tables are tiny, so under the usual share every delete would be compacted away at once.
    const deletedShare = randomFor(this.seed, 'share', number).pick([0.1, 0.5, 2, 2]);
    const following = await this.followingFor(process, number);
    process.begin({ ...options, ...following, archive: [`${archiveSchema}.*`], rangeBytes: 32_768, deletedShare });
    this.log(`sync ${number} starts with ${JSON.stringify({ ...options, ...following })}`);
    this.tally.add('syncs');
    return process.sync;
  }

  /** Returns the options with which a process follows the slot, if it is the one to do so. */
  private async followingFor(process, number) {
    if (!this.slot || process.sync.options.schemaPrefix !== '') return {};
    if (!this.processes.includes(this.follower)) this.follower = process;
    if (process !== this.follower) return {};
    for (const sql of this.requests.splice(0)) await this.source.administer(sql);
    // With so long an interval no table is left to the background. A follower looks for damage only every five minutes.
    const interval = randomFor(this.seed, 'once', number).oneIn(8) ? undefined : 1e9;
    const isDamaged = this.checks.latest.tables.flatMap(storedFiles).some(({ key }) => this.storage.damaged.has(key));
    return { slot: this.slot, interval, pause: isDamaged ? 360_000 : 11_000 };
  }

  private async finishSyncs() {
    while (this.running.length > 0) {
      const sync = this.running.at(-1);
      const { step, outcome } = await sync.process.next();
      if (outcome) this.end(sync, outcome);
      else if (step.isDue) await this.perform(sync, step);
      else {
        // A fault may give the turn to another sync, so the step waits for this one's next turn.
        step.isDue = true;
        sync.process.putBack(step);
        await this.disturb(sync, step);
      }
    }
  }

  /** Decides what happens before a step. */
  private async disturb(sync, step) {
    const random = randomFor(this.seed, sync.number, step.name);
    const place = `before ${step.name} of sync ${sync.number} (${step.detail})`;
    await this.changes.makeDelayed(sync, place);
    if (random.oneIn(60)) {
      this.log(`${place}: a write`);
      await this.changes.write(random);
    }
    const odds = oddsAt(step, sync);
    const fitting = this.faults.filter(({ fits }) => fits?.(step) ?? true);
    if (fitting.length > 0 && sync.faultsLeft > 0 && !this.tally.isFull && random.oneIn(odds)) {
      const { name, inject, isAlteration } = random.weighted(fitting);
      const logged = this.steps.length;
      this.log(`${place}: ${name}`);
      const isInjected = (await inject({ episode: this, sync, step, random })) !== false;
      if (!isInjected) this.steps.length = logged;
      else {
        sync.faultsLeft--;
        if (!isAlteration) this.tally.addFault(name);
      }
    } else if (this.running.length > 1 && random.oneIn(step.name.startsWith('create') ? 2 : 50)) {
      this.running.unshift(this.running.pop());
      this.log(`${place}: sync ${this.running.at(-1).number} takes its turn`);
    }
  }

  private async perform(sync, step) {
    this.tally.add('steps');
    if (step.replace) await step.replace();
    else if (step.kind === 'statement') await step.connection.send(step.statement);
    else step.answer(sync.storageError ?? (await this.store(sync, step)));
  }

  /** Performs a storage step and checks it, without answering the sync. */
  async store(sync, { operation, args }) {
    const [key, data] = args;
    if (operation === 'delete') this.checks.deleting(key);
    const reply = await this.storage.perform(operation, args);
    if (operation === 'create' && reply.result && /^_tarndb\/v\d+\.json$/.test(key)) {
      const version = await readVersion(this.storage.store, JSON.parse(Buffer.from(data)).number);
      this.log(`sync ${sync.number} publishes version ${version.number}`);
      const state = await this.checks.published(key, version, sync);
      this.steps.push(`${this.steps.pop()}, which is state ${state.number}`);
      this.tally.add('versions');
      if (version.tables.some(({ deletes }) => deletes)) this.tally.add('versions with deletes');
      if (version.tables.some((table) => isKeyed(table, version))) this.tally.add('versions by keys');
    }
    return reply;
  }

  private end(sync, outcome) {
    const restarts = outcome.warnings?.filter((warning) => warning.startsWith('Starting again')) ?? [];
    const problems = [...restarts, ...(outcome.failures ?? []).map(({ message }) => message), outcome.error ?? ''];
    this.log(`sync ${sync.number} ${outcome.error ? 'fails' : 'ends'}. ${problems.join(' ')}`);
    this.requests.push(...(String(outcome.warnings).match(/ALTER PUBLICATION .*?;/g) ?? []));
    sync.process.sync = undefined;
    this.running = this.running.filter((other) => other !== sync);
    this.checks.ended(sync, outcome);
  }

  async kill(sync) {
    await sync.process.kill();
    this.processes = this.processes.filter((process) => process !== sync.process);
    this.running = this.running.filter((other) => other !== sync);
  }

  /** Stores the latest version again as format 1 would have it, if that can hold it. The next sync must upgrade it. */
  private async goBackToFormat1() {
    const { latest } = this.checks;
    const needsFormat2 = ({ files, deletes }) => deletes || files.some(({ recent }) => recent);
    if (latest.number === 0 || latest.tables.some(needsFormat2)) return;
    const tables = latest.tables.map((table) => ({ ...table, files: table.files.map(({ rowIds, ...file }) => file) }));
    const version = { ...latest, format: 1, number: latest.number + 1, tables };
    await this.storage.perform('put', [versionKey(version.number), Buffer.from(JSON.stringify(version))]);
    this.checks.restated(versionKey(version.number), version);
    this.log(`version ${version.number} restates the one before in format 1`);
    this.tally.add('upgrades');
  }

  // Clocks and files

  passTime(milliseconds) {
    this.storage.clockOffset += milliseconds;
    this.log(`${milliseconds / 60_000} minutes pass`);
    for (const { sync } of this.processes) sync?.process.setClock(this.storage.clockOffset + sync.skew);
  }

  skew(sync, milliseconds) {
    sync.skew = milliseconds;
    this.log(`its clock is off by ${milliseconds / 60_000} minutes`);
    sync.process.setClock(this.storage.clockOffset + milliseconds);
  }

  damage(file, bytes?) {
    this.log(`the file is ${file.key}`);
    this.storage.damage(file, this.syncsStarted, bytes);
  }
}
