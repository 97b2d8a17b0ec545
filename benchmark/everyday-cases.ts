import { readdirSync, readFileSync } from 'node:fs';
import { parseCases } from '../test/support/cases.ts';

export interface EverydayCase {
  readonly name: string;
  readonly sql: string;
  /** Whether the order of the rows is part of the answer. */
  readonly ordered: boolean;
}

export interface EverydayDatabase {
  readonly name: string;
  /** These follow `CREATE DATABASE name`. */
  readonly options: string;
  readonly source: string;
  readonly cases: readonly EverydayCase[];
}

/** The databases under `everyday/`. In each folder, `source.sql` makes the data and every other file holds cases. */
export function everydayDatabases(): EverydayDatabase[] {
  return [
    readDatabase('product', "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'", []),
    readDatabase('shop', 'TEMPLATE template0', longLists()),
  ];
}

function readDatabase(name: string, options: string, generated: readonly EverydayCase[]): EverydayDatabase {
  const folder = new URL(`everyday/${name}/`, import.meta.url);
  const read = (file: string): string => readFileSync(new URL(file, folder), 'utf8');
  const caseFiles = readdirSync(folder).filter((file) => file !== 'source.sql');
  const cases = caseFiles.flatMap((file) => parseCases(read(file)));
  return { name, options, source: read('source.sql'), cases: [...cases, ...generated] };
}

/** These cases are too long to keep in a file. */
function longLists(): EverydayCase[] {
  const list = (length: number, item: (id: number) => string): string =>
    Array.from({ length }, (_, index) => item(1 + 3 * index)).join();
  const text = (id: number): string => `'k${id}'`;
  const pair = (id: number): string => `(${id},'k${id}')`;
  const conditions = {
    'in-10000-strings': `code IN (${list(10_000, text)})`,
    'not-in-10000-strings': `code NOT IN (${list(10_000, text)})`,
    'not-in-10000-numbers': `id NOT IN (${list(10_000, String)})`,
    'in-1000-pairs': `(id, code) IN (${list(1000, pair)})`,
    'in-100000-strings': `code IN (${list(100_000, text)})`,
    'not-in-100000-numbers': `id NOT IN (${list(100_000, String)})`,
  };
  return Object.entries(conditions).map(([name, condition]) => ({
    name: `list/${name}`,
    sql: `SELECT count(*) FROM stock WHERE ${condition}`,
    ordered: false,
  }));
}
