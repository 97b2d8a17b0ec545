import { type Config, flagOf, type Option, options, variablesOf } from './options.ts';
import { toggle } from './values.ts';

export interface Invocation {
  readonly command: string;
  readonly config: Config;
}

const optionsByFlag = new Map<string, Option>(Object.entries(options).map(([name, option]) => [flagOf(name), option]));

const commandFlags = new Map([
  ['--help', 'help'],
  ['--h', 'help'],
  ['--version', 'version'],
  ['--v', 'version'],
]);

/** A flag beats its variable, which beats the default. Anything empty counts as not given. */
export function readInvocation(args: readonly string[], environment: NodeJS.ProcessEnv): Invocation {
  const { command, flags } = splitArguments(args);
  const entries = Object.entries<Option>(options).map(([name, option]) => {
    const candidates = [
      { origin: flagOf(name), text: flags.get(flagOf(name)) },
      ...variablesOf(option).map((origin) => ({ origin, text: ownValue(environment, origin) })),
      { origin: 'the default', text: option.default },
    ];
    const { origin, text } = candidates.find((candidate) => candidate.text?.trim()) ?? {};
    if (text === undefined) return [name, undefined];
    const value = option.kind.parse(text);
    if (value !== undefined) return [name, value];
    throw new Error(`Bad value ${JSON.stringify(text.trim())} for ${origin}. Use ${option.kind.expected}.`);
  });
  return { command, config: Object.fromEntries(entries) };
}

/** Kubernetes sets `TARNDB_PORT=tcp://…` in every pod near a Service named tarndb. That is not meant for us. */
function ownValue(environment: NodeJS.ProcessEnv, name: string): string | undefined {
  return name.endsWith('_PORT') && environment[name]?.startsWith('tcp://') ? undefined : environment[name];
}

/** Takes flags before and after the command, with two dashes or one. */
function splitArguments(args: readonly string[]): { command: string; flags: Map<string, string> } {
  const flags = new Map<string, string>();
  const rest = args.map((argument) => argument.replace(/\r$/, ''));
  let command: string | undefined;
  for (let argument = rest.shift(); argument !== undefined; argument = rest.shift()) {
    const [, name, inline] = /^--?([^=]+)(?:=(.*))?$/s.exec(argument) ?? [];
    if (name === undefined) {
      // The word is not repeated: it may be half of an unquoted password.
      if (command) throw new Error('Too many arguments. Give one command, and quote values that hold spaces.');
      command = argument.toLowerCase();
      continue;
    }
    const flag = `--${name}`;
    const asked = commandFlags.get(flag);
    if (asked) return { command: asked, flags: new Map() };
    const option = optionsByFlag.get(flag);
    if (!option) throw new Error(`Unknown option ${flag}. Run tarndb --help for the list.`);
    const isBareSwitch = option.kind === toggle && toggle.parse(rest[0] ?? '') === undefined;
    const value = inline ?? (isBareSwitch ? 'true' : rest.shift());
    if (value === undefined) throw new Error(`${flag} needs a value. Use ${flag} <${option.kind.placeholder}>.`);
    flags.set(flag, value);
  }
  return { command: command ?? 'start', flags };
}
