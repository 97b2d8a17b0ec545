import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { temporaryFolder } from '../../src/storage/temporary.ts';
import * as support from '../support/tarndb.ts';

test("a killed process's folder goes, and no other does", () => {
  const root = support.temporaryFolder();
  vi.stubEnv('TMPDIR', root);
  onTestFinished(vi.unstubAllEnvs);
  const living = temporaryFolder();
  mkdirSync(join(root, 'tarndb-other'));

  const module = new URL('../../dist/storage/temporary.js', import.meta.url);
  const script = `import('${module}').then((m) => process.stdout.write(m.temporaryFolder(), () => process.kill(process.pid, 9)))`;
  const { stdout: left, signal } = spawnSync(process.execPath, ['-e', script], { encoding: 'utf8' });
  expect([signal, existsSync(left)]).toEqual(['SIGKILL', true]);
  writeFileSync(join(left, 'spilled'), '');

  const kept = [temporaryFolder(), living, 'tarndb-other'];
  expect(readdirSync(root).sort()).toEqual(kept.map((path) => basename(path)).sort());
});
