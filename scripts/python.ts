import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { requireTool } from './tools.ts';

/** Where the tests and the benchmark keep what they download and generate. */
export const cacheFolder = fileURLToPath(new URL('../.cache', import.meta.url));

/** The interpreter of a cached virtual environment that has these PyPI packages. Run their tools with `-m`. */
export function pythonWith(packages: readonly string[]): string {
  requireTool('python');
  const folder = join(cacheFolder, 'python', createHash('sha256').update(packages.join()).digest('hex').slice(0, 12));
  const python = join(folder, 'bin/python');
  if (existsSync(python)) return python;
  // Built aside, so that a broken-off or concurrent install never passes for a finished one.
  const draft = `${folder}.${process.pid}`;
  mkdirSync(draft, { recursive: true });
  try {
    execFileSync('python3', ['-m', 'venv', draft], { stdio: 'pipe' });
    execFileSync(join(draft, 'bin/python'), ['-m', 'pip', 'install', '--quiet', ...packages], { stdio: 'pipe' });
    if (!existsSync(python)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return python;
}
