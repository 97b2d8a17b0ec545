import { TestRunner } from 'vitest';

const isCi = !['', 'false', '0'].includes(process.env.CI ?? '');

/** Outside CI, a test or a suite that stopped at `requireTool` counts as left out. `left-out.ts` reports those. */
export default class Runner extends TestRunner {
  onAfterRunTask(test) {
    excuseMissingTool(test);
    return super.onAfterRunTask(test);
  }

  onAfterRunSuite(suite) {
    excuseMissingTool(suite);
    return super.onAfterRunSuite(suite);
  }
}

/** Only the first error counts. Later ones come from hooks that clean up what was never set up. */
function excuseMissingTool(task) {
  const [error] = task.result?.errors ?? [];
  if (isCi || error?.name !== 'MissingToolError') return;
  task.meta.missingTool = error.tool;
  const states = (task.tasks ?? []).map((child) => child.result?.state);
  task.result.state = ['fail', 'pass'].find((state) => states.includes(state)) ?? 'skip';
  task.result.errors = undefined;
}
