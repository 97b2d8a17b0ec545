import { alterations, Chooser, NothingFits, writes } from './workload.ts';

const lockNotAvailable = '55P03';
/** A change that waits for a sync's lock is tried before each of this many further steps. */
const patience = 10;

/** Runs the workload's changes at the source. An alteration counts as a fault only if it commits during a sync. */
export class Changes {
  private chooser = new Chooser();
  /** Alterations that wait for a later step of a sync. */
  private delayed = [];

  constructor(source, tally, log) {
    this.source = source;
    this.tally = tally;
    this.log = log;
  }

  /** What happens at the source before a sync starts. */
  async makeSome(random) {
    for (let count = random.below(4); count > 0; count--) await this.write(random);
    if (random.oneIn(2)) await this.alter(random.pick(Object.keys(alterations)), random);
  }

  /** Some writes stay uncommitted until a later one. */
  async write(random) {
    if (this.source.hasOpenWrite && random.oneIn(2)) return this.commitOpenWrite();
    const sql = this.choose(random.pick(Object.values(writes)), random);
    if (!sql) return;
    const staysOpen = !this.source.hasOpenWrite && random.oneIn(10);
    const refusal = await (staysOpen ? this.source.openWrite(sql) : this.commit(sql));
    if (staysOpen && !refusal) this.log(`a transaction stays open: ${sql}`);
  }

  async commitOpenWrite() {
    if (!this.source.hasOpenWrite) return;
    await this.source.commitOpenWrite();
    this.log(`state ${this.source.state.number}: the open transaction commits`);
  }

  /** Makes the alteration `name`, during `sync` if there is one. False if the source has nothing that it fits. */
  async alter(name, random, sync?) {
    const alteration = this.choose(alterations[name], random);
    if (!alteration) return false;
    const { sql = alteration, undo } = alteration;
    const refusal = await this.commit(sql);
    if (!sync) return !refusal;
    if (refusal?.code === lockNotAvailable) {
      this.log(`it waits for a lock: ${sql}`);
      this.delayed.push({ name, sql, sync, steps: 1 });
      return true;
    }
    if (refusal) return false;
    this.tally.addFault(name);
    // A change that is soon taken back leaves the catalog looking as it did.
    if (undo && random.oneIn(3)) this.delayed.push({ name, sql: undo, sync, steps: 1 + random.below(25) });
    return true;
  }

  /** Counts a step of `sync`, and makes the delayed alterations that are due. `place` names the step. */
  async makeDelayed(sync, place) {
    for (const change of this.delayed.filter((change) => change.sync === sync)) {
      change.steps--;
      if (change.steps > 0 || this.tally.isFull) continue;
      const refusal = await this.commit(change.sql, `${place}, `);
      if (!refusal) this.tally.addFault(change.name);
      const waits = refusal?.code === lockNotAvailable && change.steps > -patience;
      if (!waits) this.delayed = this.delayed.filter((other) => other !== change);
    }
  }

  private choose(make, random) {
    try {
      return make(this.chooser.from(this.source.state, random));
    } catch (error) {
      if (error instanceof NothingFits) return undefined;
      throw error;
    }
  }

  private async commit(sql, place = '') {
    const refusal = await this.source.change(sql);
    if (!refusal) this.log(`${place}state ${this.source.state.number}: ${sql}`);
    return refusal;
  }
}
