import type { Logger } from 'pino';
import { readInvocation } from './arguments.ts';
import { commands } from './commands.ts';
import { helpText } from './help.ts';
import { createLogger } from './logger.ts';

let logger: Logger | undefined;

async function main(): Promise<void> {
  const { command: name, config } = readInvocation(process.argv.slice(2), process.env);
  if (name === 'help') return console.log(helpText());
  const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
  // The word is not repeated: it may be a URL with a password.
  if (!command) throw new Error(`Unknown command. Use one of ${Object.keys(commands).join(', ')}.`);
  logger = createLogger(config.logLevel);
  await (await command.load()).run(config, logger);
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
