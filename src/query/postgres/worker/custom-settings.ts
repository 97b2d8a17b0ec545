import { gucContext, gucFlags } from './structs.ts';
import type { Pointer, Wasm } from './wasm.ts';

/** Declares the `tarndb.*` settings, so that Postgres validates, converts and shows them as it does its own. */
export function defineCustomSettings(wasm: Wasm): void {
  const text = (value: string): Pointer => wasm.stringToNewUTF8(value);
  // Every definition starts with a name, a short description, a long one, and the variable that holds the value.
  const head = (name: string, description: string): Pointer[] => [text(name), text(description), 0, wasm._calloc(1, 4)];
  wasm._DefineCustomBoolVariable(
    ...head('tarndb.fallback', 'Lets Postgres itself run the queries that DuckDB cannot.'),
    1,
    gucContext.userSettable,
  );
  wasm._DefineCustomBoolVariable(
    ...head('tarndb.result_cache', 'Reuses the result of a query until a table that it reads changes.'),
    1,
    gucContext.userSettable,
  );
  wasm._DefineCustomIntVariable(
    ...head('tarndb.fallback_limit', 'Sets the most data that one query may load for the fallback.'),
    256 * 1024,
    0,
    1024 * 1024,
    gucContext.userSettable,
    gucFlags.kilobytes,
  );
  wasm._DefineCustomStringVariable(
    ...head('tarndb.as_of', 'Reads the replica as it was at this time.'),
    text(''),
    gucContext.userSettable,
  );
  wasm._MarkGUCPrefixReserved(text('tarndb'));
}
