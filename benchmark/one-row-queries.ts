import type pg from 'pg';
import { run as query } from '../test/support/source.ts';
import { race } from './measure.ts';
import { type DuckDBPeer, duckdb, replicaFiles } from './peers.ts';
import type { Figure } from './report.ts';
import type { Served } from './served.ts';

/** A query for one column of the row that has a key. */
interface Lookup {
  readonly measure: string;
  readonly table: string;
  readonly key: string;
  readonly column: string;
  /** How many queries make one timed run. */
  readonly count: number;
}

const lookups: readonly Lookup[] = [
  { measure: 'A prepared one-row query', table: 'nation', key: 'n_nationkey', column: 'n_name', count: 1000 },
  {
    measure: 'The same with a new key each time, of supplier',
    table: 'supplier',
    key: 's_suppkey',
    column: 's_name',
    count: 1000,
  },
  {
    measure: 'The same with a new key each time, of orders',
    table: 'orders',
    key: 'o_orderkey',
    column: 'o_clerk',
    count: 200,
  },
];

/** Times prepared lookups by key beside DuckDB's own prepared statements. A key comes again only when all have been used. */
export async function oneRowQueries({ client, storage }: Served, source: string, runs: number): Promise<Figure[]> {
  const peer = await duckdb(await replicaFiles(storage));
  const figures: Figure[] = [];
  for (const lookup of lookups) figures.push(await timeLookup(lookup, client, peer, source, runs));
  peer.close();
  return figures;
}

async function timeLookup(
  { measure, table, key, column, count }: Lookup,
  client: pg.Client,
  peer: DuckDBPeer,
  source: string,
  runs: number,
): Promise<Figure> {
  const text = `SELECT ${column} FROM ${table} WHERE ${key} = $1`;
  const sample = `SELECT ${key}, ${column}::text FROM ${table} ORDER BY hashint8(${key}) LIMIT ${count * runs}`;
  const { rows } = await query(source, sample);
  const repeated = (ask: (value: number) => Promise<unknown[][]>): (() => Promise<void>) => {
    let asked = 0;
    return async () => {
      for (const end = asked + count; asked < end; asked++) {
        const [value, expected] = rows[asked % rows.length] ?? [];
        const actual = String(await ask(Number(value))).trimEnd();
        if (actual !== expected) throw new Error(`Row ${value} of ${table} has the wrong ${column}.`);
      }
    };
  };
  const prepared = await peer.connection.prepare(text);
  const ours = repeated(
    async (value) => (await client.query({ name: table, text, values: [value], rowMode: 'array' })).rows,
  );
  const theirs = repeated(async (value) => {
    prepared.bindInteger(1, value);
    return (await prepared.runAndReadAll()).getRows();
  });
  const times = await race({ ours, theirs }, runs);
  return {
    measure,
    unit: 'ms',
    ours: times.ours / count,
    beside: ['DuckDB in process', times.theirs / count],
    most: 2,
  };
}
