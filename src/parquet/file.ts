import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { ColumnSummary } from '../types/stored.ts';

/** What is known of a Parquet file without opening it. */
export interface ParquetFile {
  readonly rows: number;
  readonly bytes: number;
  readonly sha256: string;
  /** By field id. */
  readonly summaries: Readonly<Record<number, ColumnSummary | undefined>>;
}

export async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest('hex');
}
