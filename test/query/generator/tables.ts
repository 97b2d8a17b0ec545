import { seeded } from '../../support/random.ts';
import { quote, types } from './types.ts';

/** Each table has these after `id`: a name, the type of its expressions, and its declaration if that differs. */
const columns = [
  ['i', 'int4'],
  ['j', 'int4', 'quantity'],
  ['small', 'int2'],
  ['big', 'int8'],
  ['price', 'numeric', 'numeric(7,2)'],
  ['wide', 'numeric', 'numeric(30,4)'],
  ['n', 'numeric'],
  ['r', 'float4'],
  ['f', 'float8'],
  ['s', 'text'],
  ['word', 'text', 'text COLLATE "en-US-x-icu"'],
  ['v', 'varchar', 'varchar(5)'],
  ['c3', 'bpchar', 'char(3)'],
  ['c5', 'bpchar', 'char(5)'],
  ['ci', 'citext'],
  ['flag', 'bool'],
  ['d', 'date'],
  ['ts', 'timestamp'],
  ['tz', 'timestamptz'],
  ['clock', 'time'],
  ['span', 'interval'],
  ['u', 'uuid'],
  ['bytes', 'bytea'],
  ['m', 'mood'],
  ['ints', 'int4[]'],
  ['texts', 'text[]'],
  ['doc', 'jsonb'],
].map(([name, type, declared = type]) => ({ name, type, declared }));

export const tableColumns = [{ name: 'id', type: 'int4' }, ...columns];

/** `weight` is how often a query reads it. `parts` is partitioned, so that filters can rule out some of its files. */
export const tables = [
  { name: 'a', rows: 12, weight: 8 },
  { name: 'b', rows: 9, weight: 8 },
  { name: 'c', rows: 5, weight: 5 },
  { name: 'parts', rows: 12, weight: 4 },
  { name: 'odd', rows: 8, weight: 2 },
  { name: 'nothing', rows: 0, weight: 1 },
];

/** The SQL that makes the tables. About a fifth of the values are null. */
export function createTables(seed) {
  const random = seeded(seed);
  const definition = `(id int4 NOT NULL, ${columns.map(({ name, declared }) => `${name} ${declared}`)})`;
  const value = (table, { type, declared }) => {
    const { values, odd = [] } = types[type];
    const pool = table === 'odd' && declared === type ? [...values, ...odd, ...odd] : values;
    return random.below(5) === 0 ? 'NULL' : quote(random.pick(pool));
  };
  const inserts = tables.flatMap(({ name, rows }) =>
    Array.from(
      { length: rows },
      (_, id) => `INSERT INTO ${name} VALUES (${id}, ${columns.map((column) => value(name, column))})`,
    ),
  );
  return [
    'CREATE EXTENSION citext',
    "CREATE TYPE mood AS ENUM ('low', 'middle', 'high')",
    'CREATE DOMAIN quantity AS int4',
    ...tables.map(
      ({ name }) => `CREATE TABLE ${name} ${definition}${name === 'parts' ? ' PARTITION BY RANGE (id)' : ''}`,
    ),
    ...[0, 4, 8].map((id) => `CREATE TABLE part${id} PARTITION OF parts FOR VALUES FROM (${id}) TO (${id + 4})`),
    ...inserts,
    'ANALYZE',
  ].join(';\n');
}
