import { ContentsReader } from './contents.ts';
import { Episode } from './episode.ts';
import { faults as commonKinds, slotFaults } from './faults.ts';
import { randomFor } from './random.ts';

/** Each episode starts from a new source and an empty storage, so that a failure is never far from its seed. */
const faultsPerEpisode = 200;

class Tally {
  faults = 0;
  /** The number of faults at which the current episode ends. */
  limit = 0;
  faultsByKind = {};
  events = { syncs: 0, steps: 0, versions: 0, 'versions with deletes': 0, 'versions by keys': 0, upgrades: 0 };

  get isFull() {
    return this.faults >= this.limit;
  }

  addFault(kind) {
    this.faults++;
    this.faultsByKind[kind] = (this.faultsByKind[kind] ?? 0) + 1;
  }

  add(event) {
    this.events[event]++;
  }
}

/**
 * An episode with an even seed has only about a fifth of the kinds of fault. Among all kinds, two that go wrong only
 * together seldom meet, and a third often wipes out the evidence. This is known as swarm testing.
 */
function kindsOfEpisode(seed, allKinds) {
  return seed % 2 === 1 ? allKinds : allKinds.filter(({ name }) => randomFor(seed, 'kind', name).oneIn(5));
}

/**
 * Injects `faults` faults, in episodes whose seeds count up from `seed`, and returns the tally. At the first broken
 * promise it throws an error that has the episode's seed and steps.
 * With `kind`, only the faults whose names contain that text are injected. With `slot`, the syncs follow a replication slot.
 */
export async function simulate({ seed, faults, kind = '', slot = false, onEpisode = (_seed, _tally) => {} }) {
  const allKinds = slot ? [...commonKinds, ...slotFaults] : commonKinds;
  const named = allKinds.filter(({ name }) => name.includes(kind));
  if (named.length === 0) throw new Error(`No fault has "${kind}" in its name.`);
  const tally = new Tally();
  const reader = new ContentsReader();
  try {
    await reader.start();
    for (let episodeSeed = seed; tally.faults < faults; episodeSeed++) {
      const kinds = kind ? named : kindsOfEpisode(episodeSeed, allKinds);
      const episode = new Episode(episodeSeed, kinds, reader, tally, slot ? 'simulated' : undefined);
      const before = tally.faults;
      tally.limit = Math.min(faults, before + faultsPerEpisode);
      await episode.run().catch((error) => {
        const place = `Seed ${episodeSeed} failed after ${tally.faults - before} faults (${tally.faults} in all)`;
        const flags = `--seed ${episodeSeed} --faults ${tally.limit - before}${kind && ` --kind '${kind}'`}`;
        const replay = `To run it again: benchmark/run faults ${flags}${slot ? ' --slot' : ''}`;
        throw new Error([...episode.steps, '', `${place}: ${error.message}`, replay].join('\n'), { cause: error });
      });
      await reader.forget();
      onEpisode(episodeSeed, tally);
    }
  } finally {
    await reader.stop();
  }
  return tally;
}
