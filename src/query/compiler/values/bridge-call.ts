import type { Context } from '../context.ts';
import { type BridgeUse, literal, Sql, sql } from '../sql.ts';
import type { ColumnEncoding } from './output.ts';
import { struct } from './value.ts';

/** What a bridged call hands back to DuckDB. Each of these types is also Postgres's name for it. */
export type BridgeResult = 'text' | 'int8' | 'float8';

/**
 * The DuckDB functions that hand a vector to Postgres. Each takes the number of its connection, a `BridgeCall` as JSON,
 * and a struct of arguments for each row.
 */
export const bridgeFunctions = (['text', 'int8', 'float8'] as const).flatMap((result) =>
  [false, true].map((isVolatile) => ({ name: functionName(result, isVolatile), result, isVolatile })),
);

/** This function takes a `SpoolCall` in the same way. It writes the arguments to a file, and returns where. */
export const spoolFunction = 'tarndb_spool';

/** The DuckDB variable that holds the number of a connection, by which a call finds its query. */
export const connectionVariable = 'tarndb_connection';

export interface BridgeCall {
  /** The SQL that Postgres runs for each batch of rows. */
  readonly statement: string;
  /** How to read each field of the struct. */
  readonly encodings: readonly ColumnEncoding[];
  /** If so, Postgres evaluates every row, in order. Otherwise it sees equal arguments once. */
  readonly isVolatile: boolean;
}

export interface SpoolCall {
  readonly encodings: readonly ColumnEncoding[];
  /** If so, the struct has one more field, and rows in which that is equal belong to the same group. */
  readonly hasKey: boolean;
}

/** One value that each row sends to Postgres. */
export interface BridgeField {
  readonly sql: Sql;
  readonly encoding: ColumnEncoding;
  /** The type that it arrives as. bridge.sql has a function that reads each such type. */
  readonly arrivesAs: string;
}

/** What `callSql` needs to know about a call. */
export interface RemoteCall {
  /** Postgres SQL for the result, in which the fields are `r.a0`, `r.a1` and so on. */
  readonly expression: string;
  readonly fields: readonly BridgeField[];
  readonly result: BridgeResult;
  readonly isVolatile: boolean;
  readonly uses: readonly BridgeUse[];
}

/**
 * The DuckDB SQL of a bridged call. For `score(id)`, with the JSON spread out, it is:
 *
 *     tarndb_bridge_int8(getvariable('tarndb_connection'), '{ "statement": "
 *       SELECT FROM (SELECT tarndb.bridge_rows(), tarndb.bridge_int4(0) AS a0 OFFSET 0) r
 *       WHERE tarndb.bridge_result(public.score(r.a0)::int8)", … }', {f0: c1})
 */
export function callSql(context: Context, { expression, fields, result, isVolatile, uses }: RemoteCall): Sql {
  const takeResult = result === 'text' ? 'tarndb.bridge_text_result' : 'tarndb.bridge_result';
  const statement = `SELECT FROM ${remoteRows('tarndb.bridge_rows()', fields)} r WHERE ${takeResult}(${expression})`;
  const call: BridgeCall = { statement, encodings: fields.map(({ encoding }) => encoding), isVolatile };
  // DuckDB may run a stable function on a column's whole dictionary, with the values of rows that a condition rejects.
  const mayReorder = context.assumes('reorderable');
  const value = invocation(new Sql(functionName(result, isVolatile || !mayReorder), isVolatile, uses), call, fields);
  // DuckDB keeps conditions in their order only if it sees that one may raise an error.
  return mayReorder ? value : sql`coalesce(${value}, error(CASE WHEN random() < 0 THEN '' END))`;
}

/** DuckDB SQL that spools a row's fields and gives the offset of their piece. Rows with equal `keys` may share one. */
export function spoolSql(fields: readonly BridgeField[], keys: readonly Sql[] | undefined): Sql {
  const call: SpoolCall = { encodings: fields.map(({ encoding }) => encoding), hasKey: keys !== undefined };
  // With a string among its parts, a sort key is never shortened to an integer.
  const parts = [...(keys ?? []), sql`''`].map((part) => sql`${part}, 'ASC NULLS LAST'`);
  const key = keys ? [{ sql: sql`CAST(create_sort_key(${parts}) AS BLOB)` }] : [];
  return sql`CAST(${invocation(new Sql(spoolFunction), call, [...fields, ...key])} AS BIGINT)`;
}

/** A subquery for Postgres with a row for each that `source` goes through, and the fields as `a0`, `a1` and so on. */
export function remoteRows(source: string, fields: readonly BridgeField[]): string {
  const columns = fields.map(({ arrivesAs }, index) => `tarndb.bridge_${arrivesAs}(${index}) AS a${index}`);
  return `(SELECT ${[source, ...columns].join(', ')} OFFSET 0)`;
}

function functionName(result: BridgeResult, isVolatile: boolean): string {
  return `tarndb_${isVolatile ? 'volatile_' : ''}bridge_${result}`;
}

function invocation(name: Sql, call: BridgeCall | SpoolCall, fields: readonly { readonly sql: Sql }[]): Sql {
  // A struct must have a field.
  const input = struct(fields.length > 0 ? fields : [sql`true`]);
  return sql`${name}(getvariable(${literal(connectionVariable)}), ${literal(JSON.stringify(call))}, ${input})`;
}
