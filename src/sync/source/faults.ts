import pg from 'pg';
import { StorageError } from '../../storage/store.ts';

/** An error that a new snapshot may cure. `reach` says whether it affects one table or the whole run. */
export class Interrupted extends Error {
  constructor(
    message: string,
    readonly reach: 'table' | 'run',
  ) {
    super(message);
  }
}

/** A policy that depends on the clock or on chance can make the reads of one snapshot disagree. */
export function differentRows(): Interrupted {
  return new Interrupted('two reads of it in one snapshot gave different rows', 'table');
}

/** The source cannot be reached or will not let us in. */
export class ConnectError extends Error {}

/** A classified error, as plain data that a worker thread can post. */
export interface Fault {
  readonly kind: 'connect' | 'storage' | 'table' | 'run' | 'other';
  readonly message: string;
}

const remedies: Readonly<Record<string, string>> = {
  '55P03': 'Another session holds an exclusive lock on it; sync again when that ends',
  '42501': 'Grant the role SELECT on it, or add it to --pg-exclude-tables',
  '0A000': 'Add it to --pg-exclude-tables',
  '22021': 'Correct the text that is not valid UTF-8',
  '22P05': 'Correct the text that has no Unicode equivalent',
};

/** Classifies an error by what the sync should do about it, and adds advice for the user to its message. */
export function faultOf(error: unknown): Fault {
  const { message, syscall } = error as NodeJS.ErrnoException;
  if (error instanceof Interrupted) return { kind: error.reach, message };
  if (error instanceof ConnectError) return { kind: 'connect', message };
  if (error instanceof StorageError) return { kind: 'storage', message };
  const lost = `The connection to the source was lost: ${message}. Run the sync again; it reuses what it has copied.`;
  if (!(error instanceof pg.DatabaseError)) {
    const broken = syscall === 'read' || syscall === 'write' || /^Connection terminated|not queryable/.test(message);
    return broken ? { kind: 'run', message: lost } : { kind: 'other', message };
  }
  if (error.code === '40001') {
    const remedy = 'Turn hot_standby_feedback on there, or raise max_standby_streaming_delay.';
    return { kind: 'run', message: `The standby cancelled the sync: ${message}. ${remedy}` };
  }
  if (error.severity === 'FATAL' || error.code?.startsWith('57P')) return { kind: 'run', message: lost };
  const remedy = remedies[error.code ?? ''];
  return { kind: error.code === '40P01' ? 'table' : 'other', message: remedy ? `${message}. ${remedy}` : message };
}

export function errorOf({ kind, message }: Fault): Error {
  if (kind === 'table' || kind === 'run') return new Interrupted(message, kind);
  return new { connect: ConnectError, storage: StorageError, other: Error }[kind](message);
}
