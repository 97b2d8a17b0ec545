/** Adds up one numeric property of some objects, as in `total(files, 'bytes')`. */
export function total<Measure extends string>(items: readonly Record<Measure, number>[], measure: Measure): number {
  return items.reduce((sum, item) => sum + item[measure], 0);
}
