import { writeFileSync } from 'node:fs';
import { type Figure, outcome, printFigures, savedFigures } from './report.ts';

const [labelWidth, barsWidth, rowHeight, top] = [400, 400, 24, 56];
const [met, missed, ink] = ['#2a7f9e', '#d1603d', '#333'];

/** Prints the latest figures of some benchmarks, and draws the ratios that have a target. */
export function summary(benchmarks: readonly string[]): void {
  const figures = benchmarks.flatMap(savedFigures);
  printFigures(figures);
  const drawn = figures.filter(({ beside, most }) => beside && most);
  writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), chart(drawn));
}

function chart(figures: readonly Figure[]): string {
  const end = Math.ceil(Math.max(...figures.flatMap((figure) => [outcome(figure).value, figure.most ?? 0])));
  const x = (ratio: number): number => Math.round(labelWidth + (ratio / end) * barsWidth);
  const [width, bottom] = [x(end) + 56, top + figures.length * rowHeight];
  const grid = Array.from({ length: end + 1 }, (_, ratio) => [
    `<path d="M${x(ratio)} ${top - 4}V${bottom}" stroke="#ddd"/>`,
    text(x(ratio), top - 10, 'middle', `${ratio}×`),
  ]);
  const rows = figures.map((figure, index) => {
    const { value, isMet } = outcome(figure);
    const y = top + index * rowHeight;
    return [
      text(labelWidth - 10, y + 15, 'end', `${figure.measure} / ${figure.beside?.[0]}`),
      `<rect x="${x(0)}" y="${y + 4}" width="${x(value) - x(0)}" height="14" fill="${isMet ? met : missed}"/>`,
      `<path d="M${x(figure.most ?? 0)} ${y + 1}v20" stroke="${ink}" stroke-width="2"/>`,
      text(width - 12, y + 15, 'end', value.toFixed(2)),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom + 10}" font-family="sans-serif" font-size="12" fill="${ink}">`,
    '<title>tarndb beside its peers</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(width / 2, 20, 'middle', 'tarndb divided by its peer. Shorter is better; the mark is the target.'),
    ...grid.flat(),
    ...rows.flat(),
    '</svg>\n',
  ].join('\n');
}

function text(x: number, y: number, anchor: string, content: string): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;
}
