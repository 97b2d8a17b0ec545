import { literal, type Sql } from '../sql.ts';
import type { Value } from './value.ts';

export type Path = readonly (string | number)[];

/** Keys that need no escaping in a path, or in the document. */
export function isPlainKey(key: string): boolean {
  return /^[^"\\*\p{Cc}]+$/u.test(key);
}

export function pathOf(path: Path, suffix = ''): Sql {
  const steps = path.map((step) => (typeof step === 'string' ? `."${step}"` : step < 0 ? `[#${step}]` : `[${step}]`));
  return literal(`$${steps.join('')}${suffix}`);
}

/** Where a value is in the outermost document that it was taken from. */
export function locate(json: Value, ...steps: Path): { document: Value; path: Path } {
  return { document: json.origin?.document ?? json, path: [...(json.origin?.path ?? []), ...steps] };
}
