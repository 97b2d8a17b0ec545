import type { Logger } from 'pino';
import { readInvocation } from './arguments.ts';
import { commands } from './commands.ts';
import { createLogger } from './logger.ts';

let logger: Logger | undefined;

async function main(): Promise<void> {
  const invocation = readInvocation(process.argv.slice(2), process.env);
  if ('help' in invocation) return console.log(invocation.help.trimEnd());
  const { command, config } = invocation;
  logger = createLogger(config.logLevel);
  const module = await commands[command]?.load();
  await module?.run(config, logger);
}

/** Operators get the message alone; the stack is for `--log-level debug`. */
function fail(error: unknown): never {
  logger?.debug({ stack: error instanceof Error ? error.stack : undefined }, 'Failed');
  console.error(error instanceof Error ? error.message : String(error));
  process.exit(1);
}

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => error.code === 'EPIPE' || fail(error));
process.on('uncaughtException', fail);
main().catch(fail);
