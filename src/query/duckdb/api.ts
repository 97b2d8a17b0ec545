import { createRequire } from 'node:module';

/** An import would scan its hundred files for their exports, and take three times as long. */
export const api: typeof import('@duckdb/node-api') = createRequire(import.meta.url)('@duckdb/node-api');
