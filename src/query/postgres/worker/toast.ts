import { functionOids, tableAmRoutine } from './structs.ts';
import type { Wasm } from './wasm.ts';

const needsNoToastTable = (): boolean => false;

/**
 * Runs `work`, and gives the tables that it creates no TOAST table. The replica's tables stay empty here, and creating
 * one then costs half as much. Postgres has no option for this, so the heap access method is patched meanwhile.
 */
export function withoutToast(wasm: Wasm, work: () => void): void {
  const heapMethods = Number(wasm._OidFunctionCall1Coll(functionOids.heapTableAmHandler, 0, 0n));
  const method = heapMethods + tableAmRoutine.relationNeedsToastTable;
  const original = wasm.getValue(method, 'i32');
  wasm.setValue(method, wasm.addFunction(needsNoToastTable, 'ii'), 'i32');
  try {
    work();
  } finally {
    wasm.setValue(method, original, 'i32');
  }
}
