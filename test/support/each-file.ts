import { afterAll, vi } from 'vitest';
import { dropSources } from './source.ts';

// A worker runs one file after another, and keeps the libraries and dist/ loaded. The modules in test/ are loaded anew for
// each file, so that their state and their `afterAll` hooks belong to it.
vi.resetModules();

afterAll(async () => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  await dropSources();
});
