import { Command, Option as Flag } from 'commander';
import { commands } from './commands.ts';
import { flagOf, type Option, type OptionGroup, optionGroups, variablesOf } from './options.ts';

/**
 * The command line as commander knows it. Every command accepts every option, so the program itself holds them all, and
 * a command repeats those that it uses for the sake of its help. Help goes to `write`, and errors are thrown.
 */
export function createProgram(write: (text: string) => void): Command {
  const program = new Command('tarndb')
    .description('An analytical read replica for Postgres')
    .usage('[options] [command] [options]')
    .helpOption('-h, --help', 'Show this help')
    .helpCommand('help [command]', 'Show the options that a command uses')
    .configureHelp({ subcommandTerm: (command) => command.name(), formatItem })
    .configureOutput({ writeOut: write, writeErr: write })
    .exitOverride();
  for (const [name, { summary, groups }] of Object.entries(commands)) {
    addOptions(program.command(name).description(summary), groups);
  }
  addOptions(program, Object.keys(optionGroups) as OptionGroup[]);
  return program;
}

/** Flags are too long to leave room for a column of text, so a description's second line goes under its flag. */
function formatItem(term: string, termWidth: number, description: string): string {
  const width = term.startsWith('-') ? termWidth : 8;
  return `  ${term.padEnd(width)}  ${description.replace('\n', '\n      ')}`;
}

function addOptions(command: Command, groups: readonly OptionGroup[]): void {
  for (const group of groups) {
    for (const [name, option] of Object.entries<Option>(optionGroups[group])) {
      command.addOption(describeFlag(name, option).helpGroup(`${group} options:`));
    }
  }
}

/** Defaults and variables are only described here. `readInvocation` applies them, since an option may have two variables. */
function describeFlag(name: string, option: Option): Flag {
  const { placeholder } = option.kind;
  const usage = `${flagOf(name)} ${placeholder ? `<${placeholder}>` : '[true|false]'}`;
  const fallback = placeholder && option.default ? ` (default: ${option.default})` : '';
  return new Flag(usage, `${variablesOf(option).join(', ')}\n${option.help}${fallback}`);
}
