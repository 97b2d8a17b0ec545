import { statfsSync } from 'node:fs';
import { type Extension, PGlite } from '@electric-sql/pglite';
import type { Files } from '../requests.ts';
import { defineCustomSettings } from './custom-settings.ts';
import { dataFolder, mountFolder, writeFiles } from './files.ts';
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
  shared_buffers: '16MB',
  work_mem: '32MB',
};

/** Postgres accepts no limit of 2 TB or more. */
const mostTemporaryMegabytes = 2 ** 20;

/** These imports are replaced by ones that do nothing: the server enforces timeouts, and an instance needs no network. */
const disabled = { _setitimer_js: (): number => 0, __syscall_socket: (): number => -1 };

/**
 * Starts Postgres on a data directory held in `files`, and connects to its only database. Its temporary files go to
 * `spillFolder`, or stay in memory if there is none.
 */
export async function startWasm(
  module: WebAssembly.Module,
  files: Files,
  database: string,
  spillFolder?: string,
): Promise<Wasm> {
  const allSettings = { ...settings, temp_file_limit: temporaryFileLimit(spillFolder) };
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
      ...Object.entries(allSettings).flatMap(([name, value]) => ['-c', `${name}=${value}`]),
    ],
  });
  const wasm = Object.assign(pglite.Module, { functions }) as Wasm;
  defineCustomSettings(wasm);
  if (spillFolder) mountFolder(wasm, spillFolder, `${dataFolder}/base/pgsql_tmp`);
  return wasm;
}

/** One statement may take half of the disk's free space, which leaves room for the others. */
function temporaryFileLimit(spillFolder: string | undefined): string {
  if (!spillFolder) return '512MB';
  const { bavail, bsize } = statfsSync(spillFolder);
  const megabytes = Math.floor((bavail * bsize) / 2 / 2 ** 20);
  return `${Math.min(megabytes, mostTemporaryMegabytes)}MB`;
}
