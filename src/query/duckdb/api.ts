import { createRequire } from 'node:module';

/**
 * DuckDB's Node API, loaded with `require`. An `import` would scan its hundred files for their exports, which takes
 * three times as long.
 */
export const api: typeof import('@duckdb/node-api') = createRequire(import.meta.url)('@duckdb/node-api');
