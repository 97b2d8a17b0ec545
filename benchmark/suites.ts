import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { pythonWith } from '../scripts/python.ts';
import { workFolder } from './report.ts';

export interface NamedQuery {
  readonly name: string;
  readonly sql: string;
}

export interface Suite {
  /** The name includes the scale, as in `tpch-1`. */
  readonly name: string;
  /** This folder holds a `<table>.csv` for each table. */
  readonly folder: string;
  /** The definitions of each table's columns. */
  readonly tables: Record<string, string[]>;
  /** The statements that create keys and indexes once the data is loaded. */
  readonly indexes: readonly string[];
  readonly queries: readonly NamedQuery[];
}

/** The columns that the TPC-H specification makes fixed-width; the generator has only VARCHAR. */
const fixedWidths: Record<string, number> = {
  c_phone: 15,
  c_mktsegment: 10,
  l_returnflag: 1,
  l_linestatus: 1,
  l_shipinstruct: 25,
  l_shipmode: 10,
  n_name: 25,
  o_orderstatus: 1,
  o_orderpriority: 15,
  o_clerk: 15,
  p_mfgr: 25,
  p_brand: 10,
  p_container: 10,
  r_name: 25,
  s_name: 25,
  s_phone: 15,
};

const tpchIndexes = [
  ...Object.entries({
    customer: 'c_custkey',
    lineitem: 'l_orderkey, l_linenumber',
    nation: 'n_nationkey',
    orders: 'o_orderkey',
    part: 'p_partkey',
    partsupp: 'ps_partkey, ps_suppkey',
    region: 'r_regionkey',
    supplier: 's_suppkey',
  }).map(([table, key]) => `ALTER TABLE ${table} ADD PRIMARY KEY (${key})`),
  ...[
    'customer (c_nationkey)',
    'lineitem (l_partkey, l_suppkey)',
    'lineitem (l_suppkey)',
    'nation (n_regionkey)',
    'orders (o_custkey)',
    'partsupp (ps_suppkey)',
    'supplier (s_nationkey)',
  ].map((foreignKey) => `CREATE INDEX ON ${foreignKey}`),
];

/**
 * Returns a TPC suite, and generates its data on first use. The data and the queries come from DuckDB's extensions on
 * PyPI.
 */
export function tpcSuite(kind: 'tpch' | 'tpcds', scale: number): Suite {
  const name = `${kind}-${scale}`;
  const folder = join(workFolder, name);
  if (!existsSync(join(folder, 'queries.json'))) {
    console.error(`Generating ${name}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    const python = pythonWith(['duckdb', 'duckdb-extension-tpch', 'duckdb-extension-tpcds'].map((p) => `${p}==1.5.5`));
    execFileSync(python, [fileURLToPath(new URL('generate.py', import.meta.url)), kind, `${scale}`, folder]);
  }
  const read = <T>(file: string): T => JSON.parse(readFileSync(join(folder, file), 'utf8'));
  const tables = read<Suite['tables']>('tables.json');
  const queries = read<NamedQuery[]>('queries.json');
  if (kind === 'tpcds') return { name, folder, tables, queries, indexes: [] };
  for (const [table, columns] of Object.entries(tables)) tables[table] = columns.map(withSpecifiedType);
  return { name, folder, tables, queries, indexes: tpchIndexes };
}

function withSpecifiedType(column: string): string {
  const [name = ''] = column.split(' ');
  return name in fixedWidths ? `${name} char(${fixedWidths[name]})` : column;
}
