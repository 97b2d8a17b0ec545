import { readFileSync } from 'node:fs';

export function run(): void {
  console.log(`tarndb ${JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version}`);
}
