import { CommanderError } from 'commander';
import { commands } from './commands.ts';
import { normaliseArguments } from './normalise.ts';
import { type Config, flagOf, type Option, options, variablesOf } from './options.ts';
import { createProgram } from './program.ts';

/** A command to run, or the help that was asked for. */
export type CommandLine = { readonly command: string; readonly config: Config } | { readonly help: string };

/** Errors never repeat a value or a stray word, since either may be a password. */
export function readInvocation(args: readonly string[], environment: NodeJS.ProcessEnv): CommandLine {
  const normalised = normaliseArguments(args);
  let help = '';
  const program = createProgram((text) => {
    help += text;
  });
  try {
    program.parse(normalised, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.code.startsWith('commander.help')) return { help };
    throw new Error(usageMessage(error, args));
  }
  return { command: normalised[0] ?? 'start', config: readConfig(program.opts(), environment) };
}

/** Commander's own messages quote what was typed, so only the name of a flag and the suggestion are taken from them. */
function usageMessage({ code, message }: CommanderError, args: readonly string[]): string {
  const suggestion = /\n\((Did you mean [\w, -]+\?)\)$/.exec(message)?.[1];
  if (code === 'commander.unknownCommand') {
    return `Unknown command. ${suggestion ?? `Use one of ${Object.keys(commands).join(', ')}.`}`;
  }
  if (code === 'commander.unknownOption') {
    const flag = /'(.*)'/.exec(message)?.[1] ?? '';
    // After one dash, a value may follow a letter directly, as in -psecret.
    const isName = suggestion !== undefined || args.some((argument) => argument.startsWith(flag));
    return `Unknown option${isName ? ` ${flag}` : ''}. ${suggestion ?? 'Run tarndb --help for the list.'}`;
  }
  return 'Too many arguments. Give one command, and quote values that hold spaces.';
}

/** A flag beats its variable, which beats the default. Anything empty counts as not given. */
function readConfig(flags: Record<string, string | undefined>, environment: NodeJS.ProcessEnv): Config {
  const entries = Object.entries<Option>(options).map(([name, option]) => {
    const candidates = [
      { origin: flagOf(name), text: flags[name] },
      ...variablesOf(option).map((origin) => ({ origin, text: ownValue(environment, origin) })),
      { origin: 'the default', text: option.default },
    ];
    const { origin, text } = candidates.find((candidate) => candidate.text?.trim()) ?? {};
    if (text === undefined) return [name, undefined];
    const value = option.kind.parse(text);
    if (value !== undefined) return [name, value];
    throw new Error(`Bad value for ${origin}. Use ${option.kind.expected}.`);
  });
  return Object.fromEntries(entries);
}

/** Kubernetes sets `TARNDB_PORT=tcp://…` in every pod near a Service named tarndb. That is not meant for us. */
function ownValue(environment: NodeJS.ProcessEnv, name: string): string | undefined {
  return name.endsWith('_PORT') && environment[name]?.startsWith('tcp://') ? undefined : environment[name];
}
