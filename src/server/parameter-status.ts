import { parameterStatus } from '../wire/backend.ts';
import { scramIterations } from './scram.ts';
import type { Session } from './session.ts';

/** The reported settings whose defaults come from the engine and the source. */
const engineDefaults = ['server_version', 'DateStyle', 'IntervalStyle', 'TimeZone', 'search_path'];

const fixedDefaults = {
  application_name: '',
  client_encoding: 'UTF8',
  default_transaction_read_only: 'off',
  in_hot_standby: 'on',
  integer_datetimes: 'on',
  is_superuser: 'off',
  scram_iterations: String(scramIterations),
  server_encoding: 'UTF8',
  standard_conforming_strings: 'on',
};

/** Returns a function that sends a ParameterStatus for each reported setting that has changed since its last call. */
export async function statusReporter(session: Session): Promise<() => void> {
  const { settings, connection, user } = session;
  const fromEngine = await session.latest((snapshot) =>
    Promise.all(
      engineDefaults.map(
        async (name) => [name, await snapshot.setting(name.toLowerCase(), null, session.state())] as const,
      ),
    ),
  );
  const defaults = [...Object.entries({ ...fixedDefaults, session_authorization: user }), ...fromEngine];
  const sent = new Map<string, string>();
  let reported: object | undefined;
  return () => {
    if (reported === settings.current) return;
    reported = settings.current;
    for (const [name, otherwise] of defaults) {
      const value = settings.current.get(name.toLowerCase()) ?? otherwise;
      if (sent.get(name) !== value) connection.send(parameterStatus(name, value, settings.encoding));
      sent.set(name, value);
    }
  };
}
