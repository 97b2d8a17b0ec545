import type { DuckDBConnection, DuckDBType } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import { type BridgeCall, bridgeFunctions, type SpoolCall, spoolFunction } from '../../compiler/values/bridge-call.ts';
import { api } from '../api.ts';
import { viewOf } from '../rows/vector.ts';
import { BridgeClosed } from './executor-link.ts';
import type { QueryBridge } from './query-bridge.ts';
import { readFirstString, readRows, writeNumbers, writeStrings } from './vectors.ts';

/** Calls `work` with the bridge of the query on a connection. It throws `BridgeClosed` if that query has stopped. */
export type WithBridge = (connection: number, work: (bridge: QueryBridge) => void) => void;

/** One vector's worth of a call of one of our DuckDB functions. */
interface VectorCall<Description> {
  readonly bridge: QueryBridge;
  readonly description: Description;
  /** A struct of the arguments for each row. */
  readonly input: bindings.Vector;
  readonly count: number;
  readonly output: bindings.Vector;
}

/** Registers the DuckDB functions that compiler/values/bridge-call.ts describes. They run on this thread and block it. */
export function registerBridgeFunctions(connection: DuckDBConnection, withBridge: WithBridge): void {
  const register = <Description>(
    name: string,
    returnType: DuckDBType,
    volatile: boolean,
    run: (call: VectorCall<Description>) => void,
  ): void => {
    const scalar = api.DuckDBScalarFunction.create({
      name,
      volatile,
      parameterTypes: [api.INTEGER, api.VARCHAR, api.ANY],
      returnType,
      mainFunction: () => undefined,
    });
    // The raw callback saves the wrappers that the library would make for every vector.
    bindings.scalar_function_set_function(scalar.scalar_function, (info, chunk, output) => {
      const count = bindings.data_chunk_get_size(chunk);
      if (count === 0) return;
      const column = (index: number): bindings.Vector => bindings.data_chunk_get_vector(chunk, index);
      try {
        withBridge(viewOf(bindings.vector_get_data(column(0), 4)).getInt32(0, true), (bridge) =>
          run({ bridge, description: JSON.parse(readFirstString(column(1))), input: column(2), count, output }),
        );
      } catch (error) {
        const message = error instanceof BridgeClosed ? 'a bridged call failed' : (error as Error).message;
        bindings.scalar_function_set_error(info, message);
      }
    });
    connection.registerScalarFunction(scalar);
  };

  const returnTypes = { text: api.VARCHAR, int8: api.BIGINT, float8: api.DOUBLE };
  for (const { name, result, isVolatile } of bridgeFunctions) {
    register<BridgeCall>(name, returnTypes[result], isVolatile, ({ bridge, description, input, count, output }) => {
      const results = bridge.call(description, { count, bytes: readRows(input, count, description.encodings) });
      if (result === 'text') writeStrings(output, results);
      else writeNumbers(output, results);
    });
  }
  register(spoolFunction, api.DOUBLE, true, spool);
}

function spool({ bridge, description: { encodings, hasKey }, input, count, output }: VectorCall<SpoolCall>): void {
  const keys = hasKey ? readRows(input, count, [{ kind: 'bytes' }], encodings.length) : undefined;
  const offsets = bridge.spool.append({ count, bytes: readRows(input, count, encodings) }, keys);
  bindings.copy_data_to_vector(output, 0, offsets.buffer as ArrayBuffer, 0, offsets.byteLength);
}
