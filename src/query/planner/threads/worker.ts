import { type MessagePort, parentPort } from 'node:worker_threads';
import { memoizeAsyncOnce } from '../../../concurrency/memoize-async.ts';
import { buildCatalog } from '../../catalog/build.ts';
import { raw } from '../../compiler/sql.ts';
import { required } from '../../compiler/unsupported.ts';
import { unpackTree } from '../../postgres/packed-tree.ts';
import { Planner, type PlannerSchema, plannedTree } from '../planner.ts';
import {
  type CallResult,
  type CatalogSource,
  type FromPlannerThread,
  type PlannerCall,
  resultOf,
  type SchemaData,
  type ToPlannerThread,
  unwrap,
} from './messages.ts';

const port = parentPort as MessagePort;
const send = (message: FromPlannerThread): void => port.postMessage(message);

const awaited = new Map<number, (result: CallResult) => void>();
let lastId = 0;
let schema: PlannerSchema | undefined;
let planner: Planner | undefined;

/** Returns a function that calls a service in the socket thread. */
function service(name: string): (...values: unknown[]) => Promise<unknown> {
  return async (...values) => {
    const id = ++lastId;
    send({ kind: 'service', id, name, values });
    const result = await new Promise<CallResult>((resolve) => awaited.set(id, resolve));
    awaited.delete(id);
    return unwrap(result);
  };
}

function openSchema({ paths, views, ...stored }: SchemaData): PlannerSchema {
  return {
    ...stored,
    // A piece of SQL has lost its class on the way here.
    views: views.map((view) => ({ ...view, rows: raw(view.rows.text) })),
    localPath: (key) => required(paths.get(key)),
    catalog: memoizeAsyncOnce(async () => {
      const { rows, locale, languages } = (await service('catalogSource')()) as CatalogSource;
      return buildCatalog(rows, locale, languages);
    }),
  };
}

function run(call: PlannerCall): unknown {
  if (call.schema) schema = openSchema(call.schema);
  if (call.tree !== undefined) {
    // The last tree is let go first, so that two large ones are never held at once.
    planner = undefined;
    planner = new Planner(plannedTree(unpackTree(call.tree)), required(schema));
  }
  const services = Object.fromEntries(call.services.map((name) => [name, service(name)]));
  return Reflect.apply(required(planner)[call.method], planner, [call.input, services]);
}

port.on('message', async (message: ToPlannerThread) => {
  if (message.kind === 'served') awaited.get(message.id)?.(message.result);
  else send({ kind: 'done', result: await resultOf(() => run(message)) });
});
