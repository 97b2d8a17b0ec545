import type { DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { quoteText } from '../../types/quoting.ts';
import { bridgeFunctions } from '../compiler/values/bridge-call.ts';
import { scriptFailure } from '../init/script.ts';
import { api } from './api.ts';
import { registerBridgeFunctions, type WithBridge } from './bridge/functions.ts';
import type { DuckDBOptions } from './messages.ts';

/** The settings that compiled SQL depends on. They are applied after init.sql, which may have changed them. */
const settings = {
  // Compiled SQL names every zone that it uses.
  TimeZone: 'UTC',
  Calendar: 'gregorian',
  default_collation: '',
  default_null_order: 'NULLS_LAST',
  default_order: 'ASC',
  ieee_floating_point_ops: 'true',
  integer_division: 'false',
  max_expression_depth: '10000',
  order_by_non_integer_literal: 'true',
  preserve_insertion_order: 'true',
  scalar_subquery_error_on_multiple_rows: 'true',
  // DuckDB would use a nested loop for an ASOF JOIN that it expects few rows for, and its estimate may be far too low.
  asof_loop_join_threshold: '0',
  parquet_metadata_cache: 'true',
  // A file in the S3 cache has holes that are filled later.
  enable_external_file_cache: 'false',
};

/**
 * This optimizer picks the first rows of each partition, or of a correlated LIMIT, with an aggregate. That rebuilds the
 * rows' values from sort keys, in which -0 has become 0.
 */
const inexactOptimizer = 'top_n_window_elimination';

function createInstance(options: Record<string, string>): Promise<DuckDBInstance> {
  return api.DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    ...options,
  });
}

async function configure(connection: DuckDBConnection, folders: readonly string[]): Promise<void> {
  for (const [name, value] of Object.entries(settings))
    await connection.run(`SET GLOBAL ${name} = ${quoteText(value)}`);
  await connection.run(`SET GLOBAL disabled_optimizers =
    concat_ws(',', nullif(current_setting('disabled_optimizers'), ''), ${quoteText(inexactOptimizer)})`);

  // A client's text never reaches DuckDB. As a second defence, DuckDB may open only the files in these folders, unless a view
  // in init.sql may need others.
  const views = await connection.runAndReadAll('FROM duckdb_views() WHERE NOT internal');
  if (views.currentRowCount === 0) {
    await connection.run(`SET allowed_directories = [${folders.map(quoteText)}]; SET enable_external_access = false`);
  }
}

/**
 * Opens the DuckDB of a worker, with the bridge's functions and the operator's init.sql, which may move the spill
 * folder.
 */
export async function openInstance(
  { folders, spillFolder, memoryLimit, script }: DuckDBOptions,
  withBridge: WithBridge,
): Promise<{ instance: DuckDBInstance; spillFolder: string }> {
  const instance = await createInstance({
    memory_limit: `${memoryLimit}B`,
    temp_directory: spillFolder,
    // Without these, DuckDB's allocator keeps what it has freed, and the process outgrows its memory budget.
    allocator_background_threads: 'true',
    allocator_bulk_deallocation_flush_threshold: `${Math.floor(memoryLimit / 8)}B`,
  });
  const connection = await instance.connect();
  registerBridgeFunctions(connection, withBridge);
  for (const { line, sql } of script.statements) {
    await connection.run(sql).catch((error: Error) => {
      throw scriptFailure(script.path, line, error.message);
    });
  }
  await configure(connection, folders);
  const setting = await connection.runAndReadAll("SELECT current_setting('temp_directory')");
  connection.closeSync();
  return { instance, spillFolder: String(setting.value(0, 0)) };
}

/** Opens a DuckDB that has one thread and no bridge: a bridged call fails with "bridged". It spills only if told where. */
export async function openSingleThreaded(
  memoryLimit: number,
  folders: readonly string[],
  spillFolder = '',
): Promise<{ instance: DuckDBInstance; connection: DuckDBConnection }> {
  const instance = await createInstance({
    memory_limit: `${memoryLimit}B`,
    temp_directory: spillFolder,
    threads: '1',
    // The search for parts that occur twice takes a fifth of a small query's time.
    disabled_optimizers: 'common_subplan',
  });
  const connection = await instance.connect();
  for (const { name } of bridgeFunctions)
    await connection.run(`CREATE MACRO ${name}(a, b, c) AS CAST(error('bridged') AS VARCHAR)`);
  await configure(connection, folders);
  return { instance, connection };
}
