import type { Logger } from 'pino';
import type { Config, OptionGroup } from './options.ts';

export interface Subcommand {
  readonly summary: string;
  /** The options that its help lists. It accepts the others too. */
  readonly groups: readonly OptionGroup[];
  /** A command's modules load only when it runs. It fails by throwing, or by setting `process.exitCode`. */
  load(): Promise<{ run(config: Config, logger: Logger): Promise<void> | void }>;
}

export const commands: Record<string, Subcommand> = {
  start: {
    summary: 'Serve the replica (the default)',
    groups: ['Server', 'Limits', 'Storage', 'Output'],
    load: () => import('./start.ts'),
  },
  sync: {
    summary: 'Copy the source into storage',
    groups: ['Sync', 'Storage', 'Output'],
    load: () => import('./sync.ts'),
  },
  status: {
    summary: "Show each table's rows, size, freshness and last error",
    groups: ['Storage', 'Output'],
    load: () => import('./status.ts'),
  },
  verify: {
    summary: 'Compare the replica with the source',
    groups: ['Sync', 'Storage', 'Output'],
    load: () => import('./verify.ts'),
  },
  'drop-slot': {
    summary: 'Remove a replication slot and its publication from the source',
    groups: ['Sync', 'Output'],
    load: () => import('./drop-slot.ts'),
  },
  version: { summary: 'Print the version', groups: [], load: () => import('./version.ts') },
};
