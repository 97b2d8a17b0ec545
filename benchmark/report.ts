import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { version } from '@duckdb/node-api';
import { cacheFolder } from '../scripts/python.ts';

/** This folder holds the generated data, the replicas and the results. */
export const workFolder = join(cacheFolder, 'benchmark');
const resultsFolder = join(workFolder, 'results');

/** One row of the published table. */
export interface Figure {
  readonly measure: string;
  readonly unit: string;
  readonly ours: number;
  readonly beside?: readonly [what: string, theirs: number];
  /**
   * The target is an upper or a lower bound on our figure divided by the one beside it. If there is none beside it, the
   * bound is on our figure itself.
   */
  readonly most?: number;
  readonly least?: number;
}

export function outcome({ ours, beside, most = Infinity, least = 0 }: Figure): { value: number; isMet: boolean } {
  const value = ours / (beside?.[1] ?? 1);
  return { value, isMet: value <= most && value >= least };
}

/** Prints a number below 100 with three significant digits, and rounds any other to a whole number. */
export function rounded(number: number): string {
  return number.toLocaleString('en-US', number < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

/** Prints figures as a Markdown table. */
export function printFigures(figures: readonly Figure[]): void {
  console.log('\n| Measure | tarndb | Beside | | Ratio | Target |\n|---|--:|---|--:|--:|--:|');
  for (const figure of figures) {
    const { measure, unit, ours, beside, most, least } = figure;
    const { value, isMet } = outcome(figure);
    const peer = beside ? [beside[0], `${rounded(beside[1])} ${unit}`, value.toFixed(2)] : ['', '', ''];
    const bound = most === undefined ? least && `≥ ${least}` : `≤ ${most}`;
    const target = bound ? `${bound}${beside ? '' : ` ${unit}`}${isMet ? '' : ', **missed**'}` : '';
    console.log(`| ${[measure, `${rounded(ours)} ${unit}`, ...peer, target].join(' | ')} |`);
  }
}

/** Prints one line of a table: a label, right-aligned cells and a note. */
export function printRow(label: string, cells: readonly (string | number)[], note = ''): void {
  const texts = cells.map((cell) => (typeof cell === 'number' ? rounded(cell) : cell));
  console.log(`${label.padEnd(14)}${texts.map((text) => text.padStart(12)).join('')}  ${note}`.trimEnd());
}

/** Prints a benchmark's figures, and saves them with its details and the machine that they were measured on. */
export function report(benchmark: string, figures: readonly Figure[], details: object = {}): void {
  if (figures.length > 0) printFigures(figures);
  const machine = { cpu: cpus()[0]?.model, cores: cpus().length, gigabytes: Math.round(totalmem() / 2 ** 30) };
  const results = { machine, node: process.version, duckdb: version(), figures, ...details };
  mkdirSync(resultsFolder, { recursive: true });
  writeFileSync(join(resultsFolder, `${benchmark}.json`), `${JSON.stringify(results, null, 2)}\n`);
}

export function savedFigures(benchmark: string): Figure[] {
  return JSON.parse(readFileSync(join(resultsFolder, `${benchmark}.json`), 'utf8')).figures;
}
