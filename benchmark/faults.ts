import { simulate } from '../test/simulation/simulation.ts';
import type { Options } from './options.ts';
import { report } from './report.ts';

/** Runs the fault simulation, and prints how many faults of each kind the syncs withstood. */
export async function faults({ seed, faults: count }: Options): Promise<void> {
  const began = performance.now();
  const seconds = (): number => Math.round((performance.now() - began) / 1000);
  const { faultsByKind, events } = await simulate({
    seed,
    faults: count,
    onEpisode: (passed, tally) => console.log(`Seed ${passed} passed: ${tally.faults} faults in ${seconds()} s.`),
  });
  console.log('\n| Fault | Times |\n|---|--:|');
  for (const kind of Object.keys(faultsByKind).sort()) console.log(`| ${kind} | ${faultsByKind[kind]} |`);
  console.log(`\n${count} faults met ${events.syncs} syncs, which published ${events.versions} sound versions.`);
  report('faults', [], { seed, faults: count, seconds: seconds(), ...events, faultsByKind });
}
