import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import type { AccessControl } from '../query/access/control.ts';
import type { RestCatalog } from '../rest-catalog/server.ts';
import type { Server } from '../server/server.ts';
import { loadCertificate } from './certificate.ts';
import type { Config } from './options.ts';

interface Reloadable {
  readonly server: Server;
  readonly access: AccessControl | undefined;
  readonly restCatalog: RestCatalog | undefined;
}

/** Reads the certificate and the access file again. If one of them is faulty, only that one stays as it was. */
export async function reload(
  config: Config,
  { server, access, restCatalog }: Reloadable,
  logger: Logger,
): Promise<void> {
  const attempt = async (what: string, work: () => void | Promise<void>): Promise<void> => {
    try {
      await work();
      logger.info(`Reloaded the ${what}`);
    } catch (error) {
      logger.error(`Keeping the ${what} in force. ${(error as Error).message.replaceAll('\n', ' ')}`);
    }
  };
  if (server.tls) {
    await attempt('TLS certificate', () => {
      const certificate = loadCertificate(config);
      server.tls = createSecureContext(certificate);
      restCatalog?.reload(certificate);
    });
  }
  if (access) {
    await attempt('access rules', async () => {
      await access.reload();
      server.endRevokedSessions();
      restCatalog?.reload(undefined);
    });
  }
}
