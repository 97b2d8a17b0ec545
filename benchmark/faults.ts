import { simulate } from '../test/simulation/simulation.ts';
import type { Options } from './options.ts';
import { report } from './report.ts';

/** Runs the fault simulation, and prints how many faults of each kind the syncs withstood. */
export async function faults({ seed, faults: count, kind, slot }: Options): Promise<void> {
  const began = performance.now();
  const seconds = (): number => Math.round((performance.now() - began) / 1000);
  const { faultsByKind, events } = await simulate({
    seed,
    faults: count,
    kind,
    slot,
    onEpisode: (passed, tally) => console.log(`Seed ${passed} passed: ${tally.faults} faults in ${seconds()} s.`),
  });
  console.log('\n| Fault | Times |\n|---|--:|');
  for (const name of Object.keys(faultsByKind).sort()) console.log(`| ${name} | ${faultsByKind[name]} |`);
  console.log(`\n${count} faults met ${events.syncs} syncs, which published ${events.versions} sound versions.`);
  console.log(
    `${events['versions with deletes']} had delete files, and format 1 was upgraded ${events.upgrades} times.`,
  );
  if (slot) console.log(`${events['versions by keys']} of those changed a table by the keys that the slot named.`);
  report(slot ? 'faults-slot' : 'faults', [], { seed, faults: count, seconds: seconds(), ...events, faultsByKind });
}
