import { flagOf, type Option, options } from './options.ts';
import { toggle } from './values.ts';

const optionsByFlag = new Map<string, Option>(Object.entries(options).map(([name, option]) => [flagOf(name), option]));

/**
 * Rewrites a command line into the one spelling that commander is given: the command, and then each flag as
 * `--flag=value`. For example, `-port 1 --full SYNC` becomes `sync --port=1 --full=true`.
 *
 * A flag may have one dash or two, and stand before or after the command. Whatever follows a flag is its value, except
 * that a switch takes only a word that means true or false. A file with Windows line endings may add a carriage return.
 */
export function normaliseArguments(args: readonly string[]): string[] {
  const rest = args.map((argument) => argument.replace(/\r$/, ''));
  const words: string[] = [];
  const flags: string[] = [];
  for (let argument = rest.shift(); argument !== undefined; argument = rest.shift()) {
    const [, name, inline] = /^--?(?=.)([^=]*)(?:=(.*))?$/s.exec(argument) ?? [];
    const flag = `--${name}`;
    const option = optionsByFlag.get(flag);
    if (name === undefined) {
      // A script's unset variable leaves an empty argument.
      if (argument !== '') words.push(argument.toLowerCase());
    } else if (option) {
      const isBareSwitch = option.kind === toggle && toggle.parse(rest[0] ?? '') === undefined;
      const value = inline ?? (isBareSwitch ? 'true' : rest.shift());
      if (value === undefined) throw new Error(`${flag} needs a value. Use ${flag} <${option.kind.placeholder}>.`);
      flags.push(`${flag}=${value}`);
    } else if (name === 'version' || name === 'v') {
      return ['version'];
    } else if (name === 'help' || name === 'h') {
      return [...words.slice(0, 1), '--help'];
    } else {
      // Commander refuses the flag by its name. The rest is dropped, since it may hold the flag's value.
      return [words[0] ?? 'start', `--${/^[\w-]*/.exec(name)?.[0] || '?'}`];
    }
  }
  return [...(words.length > 0 ? words : ['start']), ...flags];
}
