import { type Extension, PGlite } from '@electric-sql/pglite';
import type { Files } from '../requests.ts';
import { defineCustomSettings } from './custom-settings.ts';
import { writeFiles } from './files.ts';
import type { Wasm } from './wasm.ts';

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
  // Temporary files count as memory too, since the file system is in memory.
  shared_buffers: '16MB',
  work_mem: '32MB',
  temp_file_limit: '512MB',
};

/** These imports are replaced by ones that do nothing: the server enforces timeouts, and an instance needs no network. */
const disabled = { _setitimer_js: (): number => 0, __syscall_socket: (): number => -1 };

/** Starts Postgres on a data directory held in `files`, and connects to its only database. */
export async function startWasm(module: WebAssembly.Module, files: Files, database: string): Promise<Wasm> {
  let functions: unknown;
  const setup: Extension['setup'] = async (_, options) => ({
    emscriptenOpts: {
      ...options,
      // The sizes are in pages of 64 kB. Memory grows from 128 MB to 1 GB, and past that a statement fails with 53200.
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
  defineCustomSettings(wasm);
  return wasm;
}
