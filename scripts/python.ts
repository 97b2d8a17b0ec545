import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { requireTool } from './tools.ts';

/** Where the tests and the benchmark keep what they download and generate. */
export const cacheFolder = fileURLToPath(new URL('../.cache', import.meta.url));

/**
 * Returns the interpreter of a cached virtual environment that has these PyPI packages. The environment is renamed
 * after it is built, which breaks the packages' own scripts, so run those with `python -m`.
 */
export function pythonWith(packages: readonly string[]): string {
  requireTool('python');
  const folder = join(cacheFolder, 'python', createHash('sha256').update(packages.join()).digest('hex').slice(0, 12));
  const python = join(folder, 'bin/python');
  if (existsSync(python)) return python;
  // The environment is built under another name, so that an interrupted or concurrent install is never taken for a
  // finished one.
  const draft = `${folder}.${process.pid}`;
  mkdirSync(draft, { recursive: true });
  try {
    execFileSync('python3', ['-m', 'venv', draft], { stdio: 'pipe' });
    // Compiling every module would take most of the time, and Python compiles the few that are used when it loads them.
    const install = ['-m', 'pip', 'install', '--quiet', '--no-compile', '--disable-pip-version-check'];
    execFileSync(join(draft, 'bin/python'), [...install, ...packages], { stdio: 'pipe' });
    if (!existsSync(python)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return python;
}
