import { versionAt } from '../../replica/history.ts';
import { newestUntil } from '../../replica/thinning.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import { sqlError } from '../../wire/errors.ts';
import type { SessionState } from './interface.ts';

const hint = 'tarndb.versions lists the kept versions. RESET tarndb.as_of to read it.';

/** Finds the version for a value of `tarndb.as_of`, and warns the client if a later one may have been thinned out. */
export async function versionAsOf(store: ObjectStore, asOf: string, session: SessionState): Promise<ReplicaVersion> {
  const time = new Date(timeOf(asOf));
  const { version, next } = (await versionAt(store, time)) ?? {};
  if (!version) throw sqlError('72000', `snapshot too old: no version of the replica as of ${asOf} is kept`, { hint });
  const until = next && newestUntil(version, next);
  if (until && time > until) {
    session.notice({
      severity: 'WARNING',
      code: '01000',
      message: `the versions of the replica around ${asOf} have been thinned out`,
      detail: `This reads version ${version.number}, which was the newest at ${until.toISOString()}.`,
      hint,
    });
  }
  return version;
}

/**
 * Converts a timestamptz to milliseconds since 1970. JavaScript cannot parse the infinities, five-digit years, BC, or
 * offsets with seconds. Those lie after or before every version, so they become infinity or zero.
 */
export function timeOf(timestamptz: string): number {
  return /^(infinity|\d{5}(?!.*BC))/.test(timestamptz) ? Number.POSITIVE_INFINITY : Date.parse(timestamptz) || 0;
}
