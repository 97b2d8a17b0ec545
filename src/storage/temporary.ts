import { lstatSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hasExited, thisProcess } from './owner.ts';

const prefix = 'tarndb-';

/**
 * Creates a private folder in TMPDIR, which the caller must remove. If this process dies first, the next process that
 * calls this function removes it.
 */
export function temporaryFolder(): string {
  try {
    for (const name of readdirSync(tmpdir())) {
      if (!name.startsWith(prefix) || !hasExited(name.slice(prefix.length))) continue;
      const path = join(tmpdir(), name);
      if (lstatSync(path).uid === process.getuid?.()) rmSync(path, { recursive: true, force: true });
    }
  } catch {
    // TMPDIR need not be listable, and another process may be clearing it too.
  }
  return mkdtempSync(join(tmpdir(), `${prefix}${thisProcess}-`));
}
