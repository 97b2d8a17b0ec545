import { BaseSequencer } from 'vitest/node';

/** The files that take longest, with the slowest first. */
const slowest = [
  'query/compiler/translations',
  'query/routes',
  'query/cases',
  'sync/faults',
  'iceberg/readers',
  'packaging/install',
  'clients/clients',
  'query/generator/generator',
  'sync/ddl',
  'simulation/simulation',
];

/** Starts the slow files first, so that no worker is left running one of them alone at the end. */
export class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => {
      const index = slowest.findIndex((name) => moduleId.endsWith(`/test/${name}.test.ts`));
      return index < 0 ? slowest.length : index;
    };
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
