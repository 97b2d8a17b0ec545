import { type Extension, PGlite } from '@electric-sql/pglite';
import type { Files } from '../requests.ts';
import { writeFiles } from './files.ts';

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
    /** What function pointers point to. */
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

const settings = {
  // Nothing here is durable, and nobody reads the server's log.
  wal_level: 'minimal',
  max_wal_senders: '0',
  full_page_writes: 'off',
  min_wal_size: '2MB',
  icu_validation_level: 'disabled',
  log_min_messages: 'panic',
  track_counts: 'off',
  // Loaded rows stay in the partition that the source gave them, and an enum hashes differently here.
  enable_partition_pruning: 'off',
  constraint_exclusion: 'off',
  // Temporary files are memory too.
  shared_buffers: '16MB',
  work_mem: '32MB',
  temp_file_limit: '512MB',
};

/** Imports that do nothing. The server keeps the timeouts, and an instance has no use for a network. */
const disabled = { _setitimer_js: (): number => 0, __syscall_socket: (): number => -1 };

/** Starts Postgres on these files, whose one database has this name. */
export async function startWasm(module: WebAssembly.Module, files: Files, database: string): Promise<Wasm> {
  let functions: unknown;
  const setup: Extension['setup'] = async (_, options) => ({
    emscriptenOpts: {
      ...options,
      // In pages of 64 kB: from 128 MB to 1 GB, past which a statement fails with 53200.
      wasmMemory: new WebAssembly.Memory({ initial: 2048, maximum: 16384 }),
      preRun: [...options.preRun, (wasm: Wasm) => writeFiles(wasm.FS, files)],
      instantiateWasm: (imports: WebAssembly.Imports, done: (instance: WebAssembly.Instance, of: unknown) => void) => {
        Object.assign(imports.env ?? {}, disabled);
        void WebAssembly.instantiate(module, imports).then((instance) => {
          functions = instance.exports.__indirect_function_table;
          done(instance, module);
        });
        return {};
      },
    },
  });
  const pglite = await PGlite.create({
    database,
    pgliteWasmModule: module,
    extensions: { files: { name: 'files', setup } },
    startParams: [
      ...PGlite.defaultStartParams,
      ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]),
    ],
  });
  const wasm = Object.assign(pglite.Module, { functions }) as Wasm;
  defineSettings(wasm);
  return wasm;
}

function defineSettings(wasm: Wasm): void {
  const text = (value: string): Pointer => wasm.stringToNewUTF8(value);
  const head = (name: string, description: string): Pointer[] => [text(name), text(description), 0, wasm._calloc(1, 4)];
  const [userSettable, kilobytes] = [6, 0x01000000];
  wasm._DefineCustomBoolVariable(
    ...head('tarndb.fallback', 'Lets Postgres itself run the queries that DuckDB cannot.'),
    1,
    userSettable,
  );
  wasm._DefineCustomIntVariable(
    ...head('tarndb.fallback_limit', 'Sets the most data that one query may load for the fallback.'),
    256 * 1024,
    0,
    1024 * 1024,
    userSettable,
    kilobytes,
  );
  wasm._DefineCustomStringVariable(
    ...head('tarndb.as_of', 'Reads the replica as it was at this time.'),
    text(''),
    userSettable,
  );
  wasm._MarkGUCPrefixReserved(text('tarndb'));
}

const heapHandlerFunction = 3;
/** The offset of `relation_needs_toast_table` in TableAmRoutine. */
const needsToastMethod = 38 * 4;
const never = (): boolean => false;

/** Tables created by `work` get no TOAST table. That halves the cost of one that is to stay empty. */
export function withoutToast(wasm: Wasm, work: () => void): void {
  const method = Number(wasm._OidFunctionCall1Coll(heapHandlerFunction, 0, 0n)) + needsToastMethod;
  const original = wasm.getValue(method, 'i32');
  wasm.setValue(method, wasm.addFunction(never, 'ii'), 'i32');
  work();
  wasm.setValue(method, original, 'i32');
}
