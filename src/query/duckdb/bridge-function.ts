import type { DuckDBScalarFunction } from '@duckdb/node-api';
import { api } from './api.ts';
import type { BridgeAnswer } from './messages.ts';

/** Blocks until Postgres has answered for the query on a connection. */
export type Ask = (connection: number, statement: string, inputs: readonly string[]) => BridgeAnswer;

/** Hands each vector to Postgres. Unless the call is volatile, equal inputs go once. */
export function bridgeFunction(name: string, volatile: boolean, ask: Ask): DuckDBScalarFunction {
  const { INTEGER, VARCHAR } = api;
  return api.DuckDBScalarFunction.create({
    name,
    volatile,
    parameterTypes: [INTEGER, VARCHAR, VARCHAR],
    returnType: VARCHAR,
    mainFunction(info, chunk, output) {
      if (chunk.rowCount === 0) return;
      const first = (column: number): unknown => chunk.getColumnVector(column).getItem(0);
      const inputs = chunk.getColumnValues(2) as string[];
      const asked = volatile ? inputs : [...new Set(inputs)];
      const answers = ask(Number(first(0)), String(first(1)), asked);
      if (!answers) return info.setError('a bridged call failed');
      const places = volatile ? undefined : new Map(asked.map((input, index) => [input, index]));
      for (const [row, input] of inputs.entries()) output.setItem(row, answers[places?.get(input) ?? row] ?? null);
      output.flush();
    },
  });
}
