import type { PGlite } from '@electric-sql/pglite';

/** An address in Postgres's memory. */
export type Pointer = number;
type CFunction = (...values: number[]) => number;

/** PGlite's module, with the functions and variables of Postgres's extension interface that we use. */
export type Wasm = PGlite['Module'] &
  Record<`_${Variable}`, Pointer> &
  Record<`_${Routine}`, CFunction> & {
    getValue(address: Pointer, type: 'i32'): number;
    setValue(address: Pointer, value: number, type: 'i8' | 'i32'): void;
    stringToNewUTF8(text: string): Pointer;
    addFunction(callback: (...values: number[]) => unknown, signature: string): Pointer;
    _OidFunctionCall1Coll(id: number, collation: number, argument: bigint): bigint;
    /** A C function pointer is an index into this table. */
    functions: WebAssembly.Table;
  };

type Variable =
  | 'CurrentMemoryContext'
  | 'ExecutorCheckPerms_hook'
  | 'InterruptPending'
  | 'QueryCancelPending'
  | 'TransamVariables'
  | 'post_parse_analyze_hook';

type Routine =
  | 'DefineCustomBoolVariable'
  | 'DefineCustomIntVariable'
  | 'DefineCustomStringVariable'
  | 'MarkGUCPrefixReserved'
  | 'ProcessInterrupts'
  | 'QueryRewrite'
  | 'SetUserIdAndSecContext'
  | 'calloc'
  | 'copyObjectImpl'
  | 'find_option'
  | 'localeconv'
  | 'nodeToString'
  | 'pfree'
  | 'pg_database_locale';
