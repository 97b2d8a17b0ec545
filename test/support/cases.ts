import { readFileSync } from 'node:fs';

export function readCase(file) {
  return readFileSync(new URL(`../cases/${file}`, import.meta.url), 'utf8');
}

export function readCases(file) {
  return parseCases(readCase(file));
}

/**
 * Splits a text into cases, each of which starts at `-- name: group/name`. Each case comes with the options for
 * comparing its answers.
 */
export function parseCases(cases) {
  return cases
    .split(/^-- name: /m)
    .slice(1)
    .map((text) => {
      const [name, ...lines] = text.trim().split('\n');
      const [group] = name.split('/');
      return {
        name,
        group,
        sql: lines.join('\n'),
        ordered: lines.at(-1).includes('ORDER BY'),
        exact: group === 'roundtrip',
      };
    });
}
