import { defineConfig } from 'vitest/config';
import { SlowestFirst } from './test/support/sequencer.ts';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/support/left-out.ts', 'test/support/setup.ts'],
    setupFiles: ['test/support/each-file.ts'],
    isolate: false,
    sequence: { sequencer: SlowestFirst },
    runner: 'test/support/runner.ts',
    maxWorkers: 2,
    // Node loads the built code itself, as it does for users. That is much faster than through Vite.
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
