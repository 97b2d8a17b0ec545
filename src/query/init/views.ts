import type { Definition } from '../../replica/definitions.ts';
import { quoteName } from '../../types/quoting.ts';
import type { StoredScalar, StoredType } from '../../types/stored.ts';
import type { StoredColumn } from '../compiler/context.ts';
import { raw, type Sql, sql } from '../compiler/sql.ts';

/** Postgres knows each view of init.sql as a view over an empty table in this schema, which stands for its rows. */
export const viewSchema = 'tarndb';

/** A view or table that init.sql made. */
export interface InitView {
  /** The name of its table in `viewSchema`. */
  readonly table: string;
  readonly columns: readonly StoredColumn[];
  /** A DuckDB query for its rows, with the columns f1, f2 and so on in their stored types. */
  readonly rows: Sql;
  readonly definitions: readonly Definition[];
}

interface Described {
  readonly schema: string;
  readonly name: string;
  readonly columns: readonly { readonly name: string; readonly type: string }[];
}

const describe = `SELECT CAST(json_object('schema', schema_name, 'name', table_name,
    'columns', list({name: column_name, type: data_type} ORDER BY column_index)) AS VARCHAR)
  FROM duckdb_columns() WHERE database_name = 'memory' AND NOT internal GROUP BY schema_name, table_name
  ORDER BY schema_name, table_name`;

export async function readViews(ask: (sql: string) => Promise<string[]>): Promise<InitView[]> {
  return (await ask(describe)).map((json, index) => {
    const { schema, name, columns }: Described = JSON.parse(json);
    const table = `init_view_${index + 1}`;
    const mapped = columns.map((column) => ({ ...column, ...mappingOf(column.type) }));
    const list = mapped.map((column, number) => raw(`${column.read(quoteName(column.name))} AS f${number + 1}`));
    const view = { schema: schema === 'main' ? 'public' : schema, name };
    const reference = `${quoteName(view.schema)}.${quoteName(name)}`;
    const declared = mapped.map((column) => `${quoteName(column.name)} ${column.postgres}`);
    const backing = `table ${viewSchema}.${table}`;
    const createView = `CREATE SCHEMA IF NOT EXISTS ${quoteName(view.schema)};
      CREATE VIEW ${reference} AS TABLE ${viewSchema}.${table}`;
    return {
      table,
      columns: mapped.map((column, number) => ({ name: column.name, fieldId: number + 1, stored: column.stored })),
      rows: sql`SELECT ${list} FROM memory.${raw(quoteName(schema))}.${raw(quoteName(name))}`,
      definitions: [
        { identity: backing, create: [{ sql: `CREATE ${backing} (${declared})`, requires: [] }], details: [] },
        {
          identity: `view ${reference} of init.sql`,
          create: [{ sql: createView, requires: [backing] }],
          details: [],
          table: view,
        },
      ],
    };
  });
}

interface TypeMapping {
  readonly postgres: string;
  readonly stored: StoredType;
  read(value: string): string;
}

/** DuckDB's types, the Postgres type that holds each, and the type that it is read as. */
const typeMappings: readonly (readonly [RegExp, postgres: string, duckdb: string, StoredScalar['kind']])[] = [
  [/^BOOLEAN$/, 'bool', 'BOOLEAN', 'boolean'],
  [/^(U?TINYINT|SMALLINT)$/, 'int2', 'SMALLINT', 'int'],
  [/^(USMALLINT|INTEGER)$/, 'int4', 'INTEGER', 'int'],
  [/^(UINTEGER|BIGINT)$/, 'int8', 'BIGINT', 'long'],
  [/^FLOAT$/, 'float4', 'FLOAT', 'float'],
  [/^DOUBLE$/, 'float8', 'DOUBLE', 'double'],
  [/^DATE$/, 'date', 'DATE', 'date'],
  [/^TIME$/, 'time', 'TIME', 'time'],
  [/^TIMESTAMP(_M?S|_NS)?$/, 'timestamp', 'TIMESTAMP', 'timestamp'],
  [/^TIMESTAMP WITH TIME ZONE$/, 'timestamptz', 'TIMESTAMPTZ', 'timestamptz'],
  [/^UUID$/, 'uuid', 'UUID', 'uuid'],
  [/^BLOB$/, 'bytea', 'BLOB', 'binary'],
];

/** Nested values other than plain lists become json, and any other type becomes text. */
function mappingOf(type: string): TypeMapping {
  const cast = (target: string) => (value: string) => `CAST(${value} AS ${target})`;
  const element = type.endsWith('[]') ? mappingOf(type.slice(0, -2)) : undefined;
  if (element && element.stored.kind !== 'list') {
    const read = (value: string): string => `list_transform(${value}, lambda e: ${element.read('e')})`;
    return { postgres: `${element.postgres}[]`, stored: { kind: 'list', element: element.stored }, read };
  }
  if (/^(JSON$|STRUCT|MAP|UNION)|\]$/.test(type)) {
    return { postgres: 'json', stored: { kind: 'string' }, read: (value) => `CAST(to_json(${value}) AS VARCHAR)` };
  }
  const [, digits, places = 0] =
    /^DECIMAL\((\d+),(\d+)\)$/.exec(type) ?? (/^(UBIGINT|U?HUGEINT)$/.test(type) ? ['', 38] : []);
  if (digits) {
    const [precision, scale] = [Number(digits), Number(places)];
    const read = cast(`DECIMAL(${Math.max(precision, scale + 1)}, ${scale})`);
    return { postgres: `numeric(${precision}, ${scale})`, stored: { kind: 'decimal', precision, scale }, read };
  }
  const [, postgres = 'text', duckdb = 'VARCHAR', kind = 'string'] =
    typeMappings.find(([pattern]) => pattern.test(type)) ?? [];
  return { postgres, stored: { kind } as StoredScalar, read: cast(duckdb) };
}
