import { tableStatuses, versionStatuses } from '../../replica/status.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import type { ObjectStore } from '../../storage/store.ts';
import type { TableCache } from '../cache/table-cache.ts';
import { withCacheStatus } from '../cache/warming.ts';
import type { SessionState } from '../engine/interface.ts';
import type { Question } from './requests.ts';

/**
 * Supplies the data that the embedded Postgres's system views ask the server for. A list is the rows of the view, keyed
 * by column name.
 */
export async function answer(
  question: Question,
  session: SessionState,
  version: ReplicaVersion,
  { store, tableCache }: { readonly store: ObjectStore; readonly tableCache: TableCache | undefined },
): Promise<unknown> {
  if (question === 'activity') return activity(session);
  if (question === 'tables') return withCacheStatus(tableCache, version, tableStatuses(version)).map(inSnakeCase);
  if (question === 'versions') return (await versionStatuses(store)).map(inSnakeCase);
  return version.number > 0 ? version.publishedAt : null;
}

function inSnakeCase(row: object): object {
  const columnOf = (field: string): string => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(row).map(([field, value]) => [columnOf(field), value]));
}

/** One row serves `pg_stat_activity`, `pg_stat_ssl` and the `inet_` functions. Each takes the columns that it knows. */
function activity(session: SessionState): object[] {
  const time = (milliseconds: number | null): Date | null => (milliseconds === null ? null : new Date(milliseconds));
  return session.activity().map((other) => ({
    datid: 5,
    datname: session.database,
    pid: other.pid,
    usename: other.user,
    application_name: other.applicationName,
    backend_type: 'client backend',
    may_signal: other.maySignal,
    ...(other.mayInspect
      ? {
          client_addr: other.clientAddress,
          client_port: other.clientPort,
          server_addr: other.serverAddress,
          server_port: other.serverPort,
          ssl: other.tls !== undefined,
          ...other.tls,
          backend_start: time(other.backendStart),
          xact_start: time(other.transactionStart),
          query_start: time(other.statementStart),
          state: other.state,
          wait_event_type: other.waitEvent && 'Extension',
          wait_event: other.waitEvent,
          // It may have been cut inside a surrogate pair, which Postgres refuses in JSON.
          query: Buffer.from(other.query).toString(),
        }
      : { query: '<insufficient privilege>' }),
  }));
}
