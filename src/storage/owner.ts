import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

/**
 * Identifies this boot and process id namespace on Linux, to tell apart containers and machines that share a host name.
 */
function pidNamespace(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id') + readlinkSync('/proc/self/ns/pid');
  } catch {
    return '';
  }
}

/** Two processes have the same value here only if a process id means the same to both. */
const pidScope = createHash('sha256').update(`${hostname()} ${pidNamespace()}`).digest('hex').slice(0, 12);

/** Identifies this process as the owner of leases, scratch files and cache folders, which other processes can see. */
export const thisProcess = `${pidScope}-${process.pid}`;

/**
 * Whether the process that a name starts with has certainly exited. For a process on another machine or in another
 * container there is no telling, and the answer is false.
 */
export function hasExited(owner: string): boolean {
  const [ownerScope, pid] = owner.split('-');
  if (ownerScope !== pidScope) return false;
  try {
    // Signal 0 only tests whether the process exists.
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
