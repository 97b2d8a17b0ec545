import type { AccessControl } from '../query/access/control.ts';
import type { CatalogAccess } from '../rest-catalog/logins.ts';
import type { RestCatalog, RestCatalogOptions } from '../rest-catalog/server.ts';
import type { Accounts } from '../server/accounts.ts';
import { listen } from './listen.ts';
import type { Config } from './options.ts';

/** Starts the Iceberg REST catalog if `--catalog-port` asks for it. */
export async function startRestCatalog(config: Config, options: RestCatalogOptions): Promise<RestCatalog | undefined> {
  if (config.catalogPort === undefined) return undefined;
  const { RestCatalog } = await import('../rest-catalog/server.ts');
  const catalog = new RestCatalog(options);
  const { address, port } = await listen(catalog.listener, config.host, config.catalogPort, '--catalog-port');
  const url = `${options.tls ? 'https' : 'http'}://${address.includes(':') ? `[${address}]` : address}:${port}`;
  options.logger.info({ url }, `Serving the Iceberg catalog at ${url}`);
  return catalog;
}

/** The catalog takes the server's logins. The owner reads every table. */
export function catalogAccessOf(accounts: Accounts, access: AccessControl | undefined): CatalogAccess {
  return {
    checkPassword: (user, password) => accounts.checkPassword(user, password),
    async readableTables(user) {
      const { role, refusal } = accounts.find(user);
      if (refusal) return [];
      return role && access ? access.wholeTables(user) : 'all';
    },
  };
}
