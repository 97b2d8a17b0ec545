import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { launch } from '../scripts/tarndb.ts';
import type { Figure } from './report.ts';

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

async function milliseconds(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/**
 * Runs each contender `runs` times and returns its median time in milliseconds. The contenders take turns in a random
 * order, so that noise and the after-effects of a run fall on all of them alike.
 */
export async function race<Name extends string>(
  contenders: Record<Name, () => Promise<unknown>>,
  runs: number,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<unknown>>(contenders).map(([name, work]) => ({
    name,
    work,
    times: [] as number[],
  }));
  for (let run = 0; run < runs; run++) {
    const shuffled = entries.map((entry) => ({ ...entry, place: Math.random() })).sort((a, b) => a.place - b.place);
    for (const { work, times } of shuffled) times.push(await milliseconds(work));
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, median(times)])) as Record<Name, number>;
}

/**
 * Returns a process's resident memory in megabytes, now or at its peak. Only Linux records the peak, so other systems
 * give the current size for both.
 */
export function residentMegabytes(pid: number | undefined, when: 'now' | 'peak' = 'now'): number {
  try {
    if (process.platform !== 'linux') return Number(execFileSync('ps', ['-o', 'rss=', '-p', `${pid}`])) / 1024;
    const pattern = when === 'peak' ? /VmHWM:\s*(\d+)/ : /VmRSS:\s*(\d+)/;
    return Number(pattern.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;
  } catch {
    // The process has just ended.
    return 0;
  }
}

export async function measureSync(
  source: string,
  storage: string,
  args: readonly string[] = [],
  program?: string,
): Promise<{ seconds: number; peakMegabytes: number }> {
  const start = performance.now();
  const { child, exited } = launch(['sync', '--pg-database-url', source, '--storage-path', storage, ...args], {
    program,
  });
  let peakMegabytes = 0;
  const watch = setInterval(() => {
    peakMegabytes = Math.max(peakMegabytes, residentMegabytes(child.pid, 'peak'));
  }, 50);
  const { code, stderr } = await exited.finally(() => clearInterval(watch));
  if (code !== 0) throw new Error(`The sync failed:\n${stderr}`);
  return { seconds: (performance.now() - start) / 1000, peakMegabytes };
}

/** Runs syncs into an emptied folder, and remembers the highest peak of memory among them. */
export class FullSyncs {
  private peak = 0;

  constructor(
    private readonly source: string,
    readonly storage: string,
    private readonly args: readonly string[] = [],
    private readonly program?: string,
  ) {}

  readonly run = async (): Promise<void> => {
    rmSync(this.storage, { recursive: true, force: true });
    this.peak = Math.max(
      this.peak,
      (await measureSync(this.source, this.storage, this.args, this.program)).peakMegabytes,
    );
  };

  memory(when: string): Figure {
    return { measure: `Peak memory of a sync ${when}`, unit: 'MB', ours: this.peak, most: 700 };
  }
}
