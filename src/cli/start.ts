import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { startEngine } from '../query/engine/engine.ts';
import { cacheRoot, openStore } from '../storage/open.ts';
import { loadCertificate } from './certificate.ts';
import { listen } from './listen.ts';
import { defectRecorder, queryRecorder, sampleResultCache, sampleTableCache, startMonitor } from './metrics.ts';
import type { Config } from './options.ts';
import { reload } from './reload.ts';
import { catalogAccessOf, startRestCatalog } from './rest-catalog.ts';

export async function run(config: Config, logger: Logger): Promise<void> {
  const { host, database, user, password, tlsRequired, memoryLimit, initSql, resultCache } = config;
  const certificate = loadCertificate(config);
  const tls = certificate && createSecureContext(certificate);
  // Until the server can reload, a SIGHUP must not end it. The files may have changed since they were read.
  let isReloadDue = false;
  let onHangUp = (): void => {
    isReloadDue = true;
  };
  if (tls || config.accessSql !== undefined) process.on('SIGHUP', () => onHangUp());
  const store = await openStore(config);
  const monitor = await startMonitor(config, store, logger);
  const onDefect = monitor && defectRecorder(monitor);
  const catalogCache = cacheFolder(config, 'catalogs');
  const tableFolder = config.tableCache ? cacheFolder(config, 'tables') : undefined;
  const tableCache = tableFolder === undefined ? undefined : { folder: tableFolder, size: config.cacheSize };
  const accessFile =
    config.accessSql === undefined
      ? undefined
      : { path: config.accessSql, owner: user ?? 'postgres', recordFolder: cacheFolder(config, 'access') };
  const engine = await startEngine({
    store,
    logger,
    onDefect,
    database,
    memoryLimit,
    initSql,
    resultCache,
    accessFile,
    catalogCache,
    tableCache,
  });
  // This loads while the engine's workers start.
  const { Server } = await import('../server/server.ts');
  const { Accounts } = await import('../server/accounts.ts');
  const accounts = new Accounts(config, () => engine.access?.roles);
  const access = { database, accounts, tlsRequired };
  const server = new Server({ ...config, engine, logger, access, tls, onQuery: monitor && queryRecorder(monitor) });
  const stopped = stopSignal();
  // The port opens only once a query can be answered, which takes a while with a large schema.
  const wasStopped = await Promise.race([engine.started.then(() => false), stopped.then(() => true)]);
  if (wasStopped) return engine.close();
  const giveUp = async (error: unknown): Promise<never> => {
    server.listener.close();
    await engine.close();
    throw error;
  };
  const { address, port } = await listen(server.listener, host, config.port, '--port').catch(giveUp);
  const catalogOptions = { store, logger, access: catalogAccessOf(accounts, engine.access), tls: certificate };
  const restCatalog = await startRestCatalog(config, catalogOptions).catch(giveUp);
  onHangUp = () => void reload(config, { server, access: engine.access, restCatalog }, logger);
  if (isReloadDue) onHangUp();
  monitor?.sample('connections', 'Sessions open', [], () => [[server.sessions.size]]);
  if (monitor && resultCache) sampleResultCache(monitor, engine);
  if (monitor && tableCache) sampleTableCache(monitor, engine);
  if (monitor) monitor.isReady = () => !server.draining && engine.isReady();
  const isOwnerUnguarded = password === undefined && (user !== undefined || !accessFile);
  if (isOwnerUnguarded && !/^(127\.|::1$)/.test(address)) {
    logger.warn(`Anyone who can reach ${address} can read all data. Set --password.`);
  }
  logger.info({ host: address, port, database }, `Listening on ${address} port ${port} for database ${database}`);

  const signal = await stopped;
  logger.info('Stopping');
  restCatalog?.close();
  await server.close(signal === 'SIGTERM' ? config.shutdownTimeout : 0);
  await engine.close();
}

/** A container may run under a user id that has no home folder. The server then does without these caches. */
function cacheFolder(config: Config, name: string): string | undefined {
  try {
    return join(cacheRoot(config), name);
  } catch {
    return undefined;
  }
}

/** A second signal of the same kind ends the process at once. */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
}
