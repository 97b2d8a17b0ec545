export interface MemoryLimited {
  /** A statement cannot allocate once the process has this many bytes. The analyser has no limit. */
  readonly memoryLimit?: number | undefined;
  /** Sorts and hash tables that outgrow `work_mem` go to this folder on disk. The analyser has none. */
  readonly spillFolder?: string | undefined;
}

/** An instance may always grow to this size, so that small statements work however full the server is. */
const assuredBytes = 256 * 2 ** 20;

const wasmPageBytes = 65_536;

/**
 * Runs `work` while this thread's WebAssembly memory cannot grow past what the server's budget has left. Postgres sees a
 * failed `malloc`, raises `out_of_memory` (53200), and goes on serving.
 */
export function withinMemoryLimit<T>(limit: number, work: () => T): T {
  const { prototype } = WebAssembly.Memory;
  const { grow } = prototype;
  prototype.grow = function (this: WebAssembly.Memory, pages: number): number {
    const bytes = pages * wasmPageBytes;
    const isAllowed = this.buffer.byteLength + bytes <= assuredBytes || process.memoryUsage.rss() + bytes <= limit;
    if (!isAllowed) throw new RangeError('the memory budget is used up');
    return grow.call(this, pages);
  };
  try {
    return work();
  } finally {
    prototype.grow = grow;
  }
}
