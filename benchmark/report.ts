import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { dirname } from 'node:path';

/** One line of a table: a label, then numbers to the right, then a note. */
export function printRow(label: string, cells: readonly (string | number)[], note = ''): void {
  const texts = cells.map((cell) => (typeof cell === 'number' ? cell.toFixed(cell < 10 ? 2 : 0) : cell));
  console.log(`${label.padEnd(12)}${texts.map((text) => text.padStart(14)).join('')}  ${note}`.trimEnd());
}

/** Saves figures with the machine that they were measured on. */
export function saveJson(file: string, figures: object): void {
  const machine = { cpu: cpus()[0]?.model, cores: cpus().length, gigabytes: Math.round(totalmem() / 2 ** 30) };
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, `${JSON.stringify({ machine, node: process.version, ...figures }, null, 2)}\n`);
  console.log(`Saved ${file}`);
}
