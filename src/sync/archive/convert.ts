import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import pg from 'pg';
import type { ReplicaColumn } from '../../replica/version.ts';
import type { Field, StoredType } from '../../types/stored.ts';
import type { ColumnPlan } from '../columns.ts';
import { copyColumn } from '../copy/columns.ts';
import { literal, scan, typeName, type Workbench } from '../duckdb.ts';
import { Misfit, type Run } from '../mirror.ts';
import type { TablePlan } from '../plan.ts';
import { faultOf } from '../source/faults.ts';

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
  const cases = renames.map((labels) => `WHEN ${labels.map(literal).join(' THEN ')}`);
  return cases.length > 0 ? `CASE ${value} ${cases.join(' ')} ELSE ${value} END` : `${value}::varchar`;
}

export function renamedLabels({ labels = {} }: ReplicaColumn, { source }: ColumnPlan): string[][] {
  return Object.entries(labels).flatMap(([oid, label]) => {
    const current = source.labels?.[oid] ?? label;
    return current === label ? [] : [[label, current]];
  });
}

/** The most text that goes to the source in one statement. */
const batchBytes = 8e6;

/**
 * Has the source cast archived values to a column's new type, since only Postgres knows what that means. `texts` is a
 * DuckDB query for the old values as text; the result is a query that gives each text (`f1`) with its new value (`f2`).
 */
export async function convertValues(
  { pool, snapshot }: Run,
  bench: Workbench,
  plan: TablePlan,
  index: number,
  old: StoredType,
  texts: string,
): Promise<string> {
  const { source, layout } = plan.columns[index] as ColumnPlan;
  const key: Field = { name: 'text', fieldId: 1, stored: { kind: 'string' } };
  const value = { name: 'value', fieldId: 2, ...layout };
  const columns = [{ ...key, expression: 'text', sentAs: 'text' }, copyColumn({ ...source, name: 'value' }, value)];
  // A cast to varchar(n) would cut what is too long.
  const { base } = source.type.element ?? source.type;
  const target = base === 'varchar' ? `text${source.type.element ? '[]' : ''}` : source.typeName;

  const convert = async (values: string, via: string): Promise<string> => {
    const path = join(bench.folder, randomUUID());
    const from = `(SELECT text, text::${via}::${target} AS value
      FROM pg_catalog.json_array_elements_text(${pg.escapeLiteral(values)}) text) converted`;
    const relation = { oid: plan.relation.oid, shape: plan.reading.shape };
    const wider = (await pool.read({ snapshotId: snapshot.id, relation, from, columns, path })).wider?.get(1);
    if (wider) throw new Misfit(new Map([[index, wider]]));
    return path;
  };

  await bench.query(`CREATE OR REPLACE TABLE batches AS
    SELECT text, sum(strlen(text) + 8) OVER (ROWS UNBOUNDED PRECEDING) // ${batchBytes} AS batch
    FROM (SELECT DISTINCT text FROM (${texts}) t(text) WHERE text IS NOT NULL)`);
  const paths: string[] = [];
  for (const [batch] of await bench.query('SELECT DISTINCT batch FROM batches')) {
    const values = String(await bench.query(`SELECT to_json(list(text)) FROM batches WHERE batch = ${batch}`));
    const unless = (next: (error: Error) => Promise<string>) => (error: Error) =>
      error instanceof Misfit || faultOf(error).kind !== 'other' ? Promise.reject(error) : next(error);
    paths.push(
      await convert(values, postgresType(old))
        .catch(unless(() => convert(values, 'text')))
        .catch(unless((error) => Promise.reject(unconvertible(source.name, source.typeName, error)))),
    );
  }
  return paths.length > 0
    ? `FROM ${scan(paths, [key, value])}`
    : `SELECT '' AS f1, NULL::${typeName(layout.stored)} AS f2`;
}

function unconvertible(column: string, type: string, { message }: Error): Error {
  return new Error(
    `its archived rows hold a value of "${column}" that ${type} does not take (${message}).\nGive the column a type that ` +
      'does, or discard those rows: sync once with --drop-archived-rows and without listing the table as an archive',
  );
}
