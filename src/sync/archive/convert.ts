import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import pg from 'pg';
import type { ReplicaColumn } from '../../replica/version.ts';
import { quoteText } from '../../types/quoting.ts';
import { duckdbType, type StoredField, type StoredType } from '../../types/stored.ts';
import { type ColumnPlan, NeedsWiderType } from '../columns.ts';
import { copyColumn } from '../copy/columns.ts';
import type { SyncRun } from '../copy-table.ts';
import { type ScratchDuckDB, scan } from '../duckdb.ts';
import type { Lineage } from '../lineage.ts';
import type { TablePlan } from '../plan.ts';
import type { SourceColumn } from '../source/columns.ts';
import { faultOf } from '../source/faults.ts';

export const toDiscard =
  'discard them: sync once with --drop-archived-rows and without listing the table as an archive';

const postgresTypes: Readonly<Record<string, string>> = {
  long: 'int8',
  float: 'float4',
  double: 'float8',
  binary: 'bytea',
  string: 'text',
};

function postgresType(stored: StoredType): string {
  return stored.kind === 'list' ? `${postgresType(stored.element)}[]` : (postgresTypes[stored.kind] ?? stored.kind);
}

/** DuckDB SQL that prints a stored value as Postgres reads it, with renamed enum labels under their new names. */
export function asText(value: string, stored: StoredType, renames: readonly (readonly string[])[] = []): string {
  if (stored.kind === 'binary') return `('\\x' || hex(${value}))`;
  if (stored.kind === 'list') {
    const element = `'"' || regexp_replace(${asText('e', stored.element, renames)}, '["\\\\]', '\\\\\\0', 'g') || '"'`;
    return `('{' || array_to_string(list_transform(${value}, lambda e: coalesce(${element}, 'NULL')), ',') || '}')`;
  }
  const cases = renames.map((labels) => `WHEN ${labels.map(quoteText).join(' THEN ')}`);
  return cases.length > 0 ? `CASE ${value} ${cases.join(' ')} ELSE ${value} END` : `${value}::varchar`;
}

/** The old and the new name of each enum label that was renamed. Only within one database do their OIDs show that. */
export function renamedLabels(old: ReplicaColumn, source: SourceColumn, lineage: Lineage): string[][] {
  const pairs = Object.entries(old.labels ?? {}).map(([oid, label]) => [label, source.labels?.[oid]]);
  // An enum never loses a label, so one that lacks any of these OIDs is another enum.
  const isSameEnum = lineage !== 'unrelated' && pairs.every(([, current]) => current !== undefined);
  return isSameEnum ? (pairs as string[][]).filter(([label, current]) => label !== current) : [];
}

/**
 * How much money a number is depends on `lc_monetary`, which is C in the sync's sessions. Each row is therefore cast under
 * the source's own setting and printed under C again. Text with a dollar sign is money that the sync stored under C.
 */
function inSourceCurrency(cast: string, rows: string): string {
  const set = (locale: string): string => `pg_catalog.set_config('lc_monetary', ${locale}, true) IS NOT NULL`;
  const own = `(SELECT reset_val FROM pg_catalog.pg_settings WHERE name = 'lc_monetary')`;
  const locale = `CASE WHEN text LIKE '%$%' THEN 'C' ELSE ${own} END`;
  return `(SELECT text, CASE WHEN ${set(locale)} THEN ${cast} END AS value FROM ${rows} OFFSET 0) converted
    WHERE ${set("'C'")}`;
}

/** The most text that goes to the source in one statement. */
const batchBytes = 8e6;

/**
 * Has the source cast archived values to a column's new type, since only Postgres knows what that means. `texts` is a
 * DuckDB query for the old values as text; the result is a query that gives each text (`f1`) with its new value (`f2`).
 */
export async function convertValues(
  { pool }: SyncRun,
  duckdb: ScratchDuckDB,
  plan: TablePlan,
  index: number,
  old: StoredType,
  texts: string,
): Promise<string> {
  const { source, layout } = plan.columns[index] as ColumnPlan;
  const key: StoredField = { name: 'text', fieldId: 1, stored: { kind: 'string' } };
  const value = { name: 'value', fieldId: 2, ...layout };
  const columns = [{ ...key, expression: 'text', sentAs: 'text' }, copyColumn({ ...source, name: 'value' }, value)];
  // A cast to varchar(n) would cut what is too long.
  const { base } = source.type.element ?? source.type;
  const target = base === 'varchar' ? `text${source.type.element ? '[]' : ''}` : source.typeName;

  const convert = async (values: string, via: string): Promise<string> => {
    const path = join(duckdb.folder, randomUUID());
    const cast = `text::${via}::${target}`;
    const rows = `pg_catalog.json_array_elements_text(${pg.escapeLiteral(values)}) text`;
    const from =
      base === 'money' ? inSourceCurrency(cast, rows) : `(SELECT text, ${cast} AS value FROM ${rows}) converted`;
    const { dependencies } = plan.reading;
    const wider = (await pool.read({ dependencies, from, columns, path })).wider?.get(1);
    if (wider) throw new NeedsWiderType(new Map([[index, wider]]));
    return path;
  };

  // Where there is no cast from the old type, as from integer to jsonb, its text may still do.
  const convertEitherWay = async (values: string): Promise<string> => {
    let refusal = '';
    for (const via of [postgresType(old), 'text']) {
      try {
        return await convert(values, via);
      } catch (error) {
        if (error instanceof NeedsWiderType || faultOf(error).kind !== 'other') throw error;
        refusal = faultOf(error).message;
      }
    }
    const cause = `its archived rows hold a value of "${source.name}" that ${source.typeName} does not take (${refusal})`;
    throw new Error(`${cause}.\nGive the column a type that does, or ${toDiscard}`);
  };

  await duckdb.query(`CREATE OR REPLACE TABLE batches AS
    SELECT text, sum(strlen(text) + 8) OVER (ROWS UNBOUNDED PRECEDING) // ${batchBytes} AS batch
    FROM (SELECT DISTINCT text FROM (${texts}) t(text) WHERE text IS NOT NULL)`);
  const paths: string[] = [];
  for (const [batch] of await duckdb.query('SELECT DISTINCT batch FROM batches')) {
    const values = String(await duckdb.query(`SELECT to_json(list(text)) FROM batches WHERE batch = ${batch}`));
    paths.push(await convertEitherWay(values));
  }
  return paths.length > 0
    ? `FROM ${scan(paths, [key, value])}`
    : `SELECT '' AS f1, NULL::${duckdbType(layout.stored)} AS f2`;
}
