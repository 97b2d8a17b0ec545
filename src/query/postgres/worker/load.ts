import { serialize } from 'pg-protocol';
import { quoteName } from '../../../types/quoting.ts';
import type { Rows } from '../../engine/interface.ts';
import type { TableLoad } from '../requests.ts';
import type { Backend } from './backend.ts';
import { storedTextSetting } from './stand-ins.ts';

// The same physical layout with none of the rules. Postgres reads a leading NOT NULL column without looking for a
// null, so one that is not loaded gets a zero of its width. An opaque type would refuse its modifier, and no extension's
// type needs one to hold a value.
const stagingQuery = `
  SELECT string_agg(format('%I %s', attname, CASE
    WHEN attname IN (SELECT json_array_elements_text($2)) THEN (
      WITH RECURSIVE base (type, modifier) AS (
        SELECT atttypid, atttypmod
        UNION ALL SELECT typbasetype, typtypmod FROM base JOIN pg_type ON oid = type AND typtype = 'd')
      SELECT format_type(type, CASE WHEN type < 16384 THEN modifier ELSE -1 END)
      FROM base JOIN pg_type ON oid = type AND typtype <> 'd')
    WHEN attbyval AND attnotnull
      THEN format('%s DEFAULT ''0''', CASE attlen WHEN 1 THEN 'bool' ELSE 'int' || attlen END)
    ELSE 'bool' END), ', ' ORDER BY attnum)
  FROM pg_attribute WHERE attrelid = $1 AND attnum > 0`;

// Rows kept by an archive may hold nulls that the source has since forbidden. The planner passes over an index that
// is marked as newer than the snapshot. Row security closes the twin to `pg_read_all_data`.
const swapQuery = `
  WITH statistics AS (UPDATE pg_statistic SET starelid = $1 WHERE starelid = $2::regclass),
    twin AS (UPDATE pg_class SET relrowsecurity = true WHERE oid = $2::regclass),
    hidden AS (UPDATE pg_index SET indcheckxmin = true WHERE indrelid = $1),
    nullable AS (UPDATE pg_attribute SET attnotnull = false
      WHERE attrelid = $1 AND attnotnull AND attname IN (SELECT json_array_elements_text($3)))
  UPDATE pg_class c SET relfilenode = s.relfilenode, reltuples = s.reltuples, relpages = s.relpages,
    relhasindex = c.relhasindex AND c.relkind <> 'p', relam = s.relam,
    relkind = CASE c.relkind WHEN 'p' THEN 'r' ELSE c.relkind END
  FROM pg_class s WHERE c.oid = $1 AND s.oid = $2::regclass`;

// Without its indexes, a correlated subquery would scan the table for every row.
const usefulIndexQuery = `
  SELECT indexrelid::regclass FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am m ON m.oid = relam,
    LATERAL (SELECT ARRAY(SELECT attnum FROM pg_attribute
      WHERE attrelid = indrelid AND attname IN (SELECT json_array_elements_text($2)))) loaded (numbers)
  WHERE indrelid = $1 AND amname = 'btree' AND relkind = 'i' AND indexprs IS NULL AND indpred IS NULL
    AND indkey[0] = ANY (numbers) AND NOT indisexclusion AND (NOT indisunique OR indkey::int2[] <@ numbers AND NOT $3)`;

// A partitioned table that is given a file becomes a plain parent.
const unpartitionQuery = `
  UPDATE pg_class SET relispartition = false
  WHERE relispartition AND oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = $1)`;

/**
 * Gives a table rows until the transaction is rolled back. They are copied into a plain twin whose file the table
 * then borrows, so that no constraint, default or generation expression has a say. An archive's rows may repeat a
 * unique key.
 */
export function loadTable(backend: Backend, { relationId, columns, rows }: TableLoad, isArchive: boolean): void {
  const staging = `tarndb.load_${relationId}`;
  const layout = backend.query(stagingQuery, relationId, JSON.stringify(columns))[0]?.[0];
  backend.query(`SET LOCAL ${storedTextSetting} = on; CREATE UNLOGGED TABLE ${staging} (${layout ?? ''})`);

  const hasNull = columns.map(() => false);
  if (columns.length === 0) {
    const count = rows.reduce((sum, batch) => sum + batch.count, 0);
    backend.query(`INSERT INTO ${staging} SELECT FROM generate_series(1, ${count})`);
  } else {
    const copy = serialize.query(`COPY ${staging} (${columns.map(quoteName)}) FROM STDIN`);
    backend.send([copy, ...rows.map((batch) => copyData(batch, hasNull)), serialize.copyDone()]);
  }
  const analysed = columns.length === 0 ? '' : `(${columns.map(quoteName)})`;
  backend.query(`SET LOCAL default_statistics_target = 10; ANALYZE ${staging} ${analysed}`);
  backend.query(swapQuery, relationId, staging, JSON.stringify(columns.filter((_, i) => hasNull[i])));
  backend.query(unpartitionQuery, relationId);
  for (const [index] of backend.query(usefulIndexQuery, relationId, JSON.stringify(columns), `${isArchive}`)) {
    backend.query(`REINDEX INDEX ${index}`);
  }
  backend.query(`SET LOCAL ${storedTextSetting} = off`);
}

const [tab, newline, carriageReturn, backslash] = [9, 10, 13, 92];
const escapes = new Uint8Array(256);
Object.assign(escapes, { [tab]: 116, [newline]: 110, [carriageReturn]: 114, [backslash]: backslash });

/** DataRow messages as one CopyData message in COPY's text format. */
function copyData({ bytes }: Rows, hasNull: boolean[]): Buffer {
  const input = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const output = Buffer.allocUnsafe(5 + 2 * input.length);
  let written = output.write('d\0\0\0\0');
  for (let at = 0; at < input.length; ) {
    at += 7;
    for (let column = 0; column < hasNull.length; column++) {
      const length = input.readInt32BE(at);
      at += 4;
      if (length < 0) {
        hasNull[column] = true;
        written += output.write('\\N', written, 'latin1');
      }
      for (const end = at + length; at < end; at++) {
        const byte = input[at] as number;
        const letter = escapes[byte] as number;
        if (letter !== 0) output[written++] = backslash;
        output[written++] = letter || byte;
      }
      output[written++] = tab;
    }
    output[written - 1] = newline;
  }
  output.writeInt32BE(written - 1, 1);
  return output.subarray(0, written);
}
