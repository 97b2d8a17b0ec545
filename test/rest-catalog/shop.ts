import pg from 'pg';
import { comparable } from '../iceberg/read.ts';

/** A source whose partitions and children differ from their parents in column order, dropped columns and numeric scale. */
export const schema = `
  CREATE TABLE events (id int, gone text, amount numeric, note text) PARTITION BY RANGE (id); ALTER TABLE events DROP gone;
  CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (3000);
  CREATE TABLE late PARTITION OF events FOR VALUES FROM (3000) TO (6000) PARTITION BY HASH (id);
  CREATE TABLE late_0 PARTITION OF late FOR VALUES WITH (MODULUS 2, REMAINDER 0);
  CREATE TABLE late_1 (note text, amount numeric, id int);
  ALTER TABLE late ATTACH PARTITION late_1 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
  INSERT INTO events SELECT g, CASE WHEN g < 3000 THEN g ELSE g * 0.125 END, 'n' || g FROM generate_series(0, 5999) g;
  CREATE TABLE apart (amount numeric, note text, id int); INSERT INTO apart VALUES (0.5, 'apart', 6000), (2000, NULL, 6001);
  CREATE TABLE unfilled (id int) PARTITION BY LIST (id);
  CREATE TABLE animals (id int, name text); CREATE TABLE pets (owner text, name text);
  CREATE TABLE dogs (breed text) INHERITS (animals, pets);
  INSERT INTO animals VALUES (1, 'fox'); INSERT INTO pets VALUES ('Ann', 'Tom'); INSERT INTO dogs VALUES (2, 'Rex', 'Bo', 'pug');
  CREATE SCHEMA "Sales EU"; CREATE TABLE "Sales EU"."Order+Items é?" AS SELECT generate_series(1, 3000) AS "Line No"`;

/** Each is followed by a sync. */
const changes = [
  `DELETE FROM events WHERE id % 500 = 7; UPDATE events SET id = 5999 - id WHERE id % 700 = 1;
    DELETE FROM "Sales EU"."Order+Items é?" WHERE "Line No" % 999 = 0`,
  `ALTER TABLE events ATTACH PARTITION apart FOR VALUES FROM (6000) TO (7000); ALTER TABLE animals ADD legs int;
    UPDATE dogs SET legs = 4`,
  `ALTER TABLE events ADD source text; CREATE TABLE rest PARTITION OF events DEFAULT;
    INSERT INTO events VALUES (9000, 1.25, NULL, 'web'); DELETE FROM events WHERE id = 5995`,
  'ALTER TABLE events DETACH PARTITION early',
];

const tables = [
  ...['events', 'late', 'late_1', 'early', 'apart', 'unfilled', 'animals', 'pets', 'dogs'].map((name) => [
    'public',
    name,
  ]),
  ['Sales EU', 'Order+Items é?'],
];

/**
 * Syncs a new replica of `schema` through all the changes. Each reading that it returns has a table's name, perhaps a tag
 * and a filter, and the rows that Postgres had for these.
 */
export async function readingsOf(replica) {
  const readings = [];
  const record = async (table, more = {}) => {
    const sql = `SELECT * FROM ${table.map(pg.escapeIdentifier).join('.')} WHERE ${more.filter ?? true}`;
    readings.push({ table, ...more, rows: comparable(await replica.sql(sql)) });
  };
  for (const [index, change] of ['', ...changes].entries()) {
    await replica.sql(change);
    await replica.sync();
    await record(['public', 'events'], { tag: `v${index + 1}` });
  }
  for (const table of tables) await record(table);
  await record(['public', 'events'], { filter: 'amount > 1000.500' });
  await record(['public', 'events'], { filter: 'id >= 5990', tag: `v${changes.length}` });
  return readings;
}

export function catalogUrlOf(server) {
  return /"url":"([^"]+)","msg":"Serving the Iceberg catalog/.exec(server.log())[1];
}
