import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { flagOf, optionGroups, variablesOf } from '../../src/cli/options.ts';

test.each(Object.entries(optionGroups))('docs/configuration.md has the table of %s options', (title, group) => {
  const page = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8').replace(/ +/g, ' ');
  const section = page.split(/^## /m).find((text) => text.startsWith(`${title}\n`));
  const code = (text) => (text ? `\`${text}\`` : '');
  const rows = Object.entries(group).map(([name, option]) => {
    const cells = [code(flagOf(name)), variablesOf(option).map(code).join(', '), code(option.default), option.help];
    return `| ${cells.join(' | ')} |`.replace(/ +/g, ' ');
  });
  expect(section.split('\n').filter((line) => line.startsWith('| `--'))).toEqual(rows);
});
