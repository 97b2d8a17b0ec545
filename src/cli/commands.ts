import type { Logger } from 'pino';
import type { Config } from './options.ts';

export interface Command {
  readonly summary: string;
  /** A command's modules load only when it runs. It fails by throwing, or by setting `process.exitCode`. */
  load(): Promise<{ run(config: Config, logger: Logger): Promise<void> | void }>;
}

export const commands: Record<string, Command> = {
  start: { summary: 'Serve the replica (the default)', load: () => import('./start.ts') },
  sync: { summary: 'Copy the source into storage', load: () => import('./sync.ts') },
  status: { summary: "Show each table's rows, size, freshness and last error", load: () => import('./status.ts') },
  verify: { summary: 'Compare the replica with the source', load: () => import('./verify.ts') },
  version: { summary: 'Print the version', load: () => import('./version.ts') },
};
