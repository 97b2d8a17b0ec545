import { createHash } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

/** On Linux, tells apart containers and machines that share a host name. */
function pidNamespace(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id') + readlinkSync('/proc/self/ns/pid');
  } catch {
    return '';
  }
}

/** The space in which process ids mean what they do here. */
const space = createHash('sha256').update(`${hostname()} ${pidNamespace()}`).digest('hex').slice(0, 12);

/** Names this process on what it holds in shared storage. */
export const thisProcess = `${space}-${process.pid}`;

/** True only if that is certain: a process on another machine may well be alive. */
export function hasExited(owner: string): boolean {
  const [ownerSpace, pid] = owner.split('-');
  try {
    return ownerSpace === space && !process.kill(Number(pid), 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
