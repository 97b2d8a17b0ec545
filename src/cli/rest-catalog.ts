import { createHash, timingSafeEqual } from 'node:crypto';
import type { CatalogAccess } from '../rest-catalog/logins.ts';
import type { RestCatalog, RestCatalogOptions } from '../rest-catalog/server.ts';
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

/** The login of `--user` and `--password`, which reads every table. */
export function singleLogin({ user, password }: Config): CatalogAccess {
  const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();
  return {
    checkPassword: async (name, given) =>
      timingSafeEqual(digestOf(given), digestOf(password ?? given)) && name === (user ?? name),
    readableTables: async () => 'all',
  };
}
