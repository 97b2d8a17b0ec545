import { commands } from './commands.ts';
import { flagOf, type Option, optionGroups, variablesOf } from './options.ts';

export function helpText(): string {
  const summaries = Object.entries(commands).map(([name, { summary }]) => `  ${name.padEnd(10)}${summary}`);
  const groups = Object.entries(optionGroups).map(([title, group]) =>
    [`${title} options:`, ...Object.entries(group).map(([name, option]) => describe(name, option))].join('\n'),
  );
  return [
    'tarndb: an analytical read replica for Postgres',
    'Usage: tarndb [options] [command] [options]',
    ['Commands:', ...summaries].join('\n'),
    ...groups,
  ].join('\n\n');
}

function describe(name: string, option: Option): string {
  const { placeholder } = option.kind;
  const usage = placeholder ? `${flagOf(name)} <${placeholder}>` : flagOf(name);
  const fallback = placeholder && option.default ? ` (default: ${option.default})` : '';
  return `  ${usage.padEnd(48)} ${variablesOf(option).join(', ')}\n      ${option.help}${fallback}`;
}
