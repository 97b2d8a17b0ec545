import { relative } from 'node:path';
import { tools } from '../../scripts/tools.ts';

/** Ends the run by naming the tests that a missing tool kept from running, and how to install it. */
export default function setup({ vitest }) {
  return () => {
    const skipped = vitest.state.getTestModules().flatMap((module) => [...module.children.allTests('skipped')]);
    for (const [name, { title, install }] of Object.entries(tools)) {
      const files = skipped
        .filter((test) => missingToolOf(test) === name)
        .map((test) => relative(vitest.config.root, test.module.moduleId));
      if (files.length === 0) continue;
      console.log(`Left out because ${title} is missing. Install it with ${install}.`);
      for (const file of new Set(files.sort())) {
        const count = files.filter((other) => other === file).length;
        console.log(`  ${count} ${count === 1 ? 'test' : 'tests'} in ${file}`);
      }
    }
  };
}

/**
 * Finds the tool that a test lacked. It also looks at the enclosing suites, since one of their hooks may have needed
 * it.
 */
function missingToolOf(task) {
  return task && (task.meta().missingTool ?? missingToolOf(task.parent));
}
