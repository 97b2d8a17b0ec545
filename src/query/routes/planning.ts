import { rowFiles } from '../../replica/table-files.ts';
import { DatabaseError } from '../../wire/errors.ts';
import type { Sql } from '../compiler/sql.ts';
import { bytesEncoding } from '../compiler/values/output.ts';
import { strings } from '../duckdb/duckdb.ts';
import { DuckDBError } from '../duckdb/errors.ts';
import type { StatementFacts } from '../planner/describe.ts';
import {
  Planner,
  type PlannerSchema,
  type PlannerServices,
  type PlanRequest,
  plannedTree,
} from '../planner/planner.ts';
import type { PlannerMethod, SchemaData } from '../planner/threads/messages.ts';
import { isPacked } from '../postgres/packed-tree.ts';
import { reportDefect } from './defects.ts';
import type { Execution, ServedVersion } from './execution.ts';
import { runPlan } from './run.ts';

/** The SQLSTATE classes that say nothing about an expression: resources, intervention, system and internal errors. */
const serverFailures = /^(53|57|58|XX)/;

/** Longer parameters take long enough to compile that they go to a planner thread, as large trees do. */
const longestInlineParameters = 32 * 1024;

const plannerMethods = Object.getOwnPropertyNames(Planner.prototype).filter(
  (name) => name !== 'constructor',
) as PlannerMethod[];

const schemaData = new WeakMap<ServedVersion, SchemaData>();

/** The services of one execution, with its version and the signal that ends its work in a planner thread. */
type ExecutionServices = Partial<PlannerServices> & Pick<Execution, 'replica' | 'signal'>;

/** A planner that works on whichever version its services come from, and the facts about its statement. */
export interface OpenPlanner {
  readonly planner: Planner;
  readonly facts: StatementFacts;
}

export async function openPlanner({ replica, signal }: Execution, tree: string): Promise<OpenPlanner> {
  const call = plannerCalls(tree);
  const methods = plannerMethods.map((method) => [method, call.bind(undefined, method)]);
  const facts = (await call('describe', undefined, { replica, signal })) as StatementFacts;
  return { planner: Object.fromEntries(methods), facts };
}

/** Returns a function that calls a planner: in this thread if the work is small, and otherwise in a planner thread. */
function plannerCalls(tree: string): (method: PlannerMethod, input: unknown, services: ExecutionServices) => unknown {
  const statement = isPacked(tree) ? undefined : plannedTree(tree);
  return (method, input, { replica, signal, ...services }) => {
    if (statement && !hasLongParameters(input)) {
      const planner = new Planner(statement, plannerSchema(replica));
      return Reflect.apply(planner[method], planner, [input, services]);
    }
    const [schema, { catalogSource }] = [schemaDataOf(replica), replica];
    return replica.plannerThreads.call({
      schema,
      tree,
      method,
      input,
      services: { ...services, catalogSource },
      signal,
    });
  };
}

function hasLongParameters(input: unknown): boolean {
  const { parameters = [] } = (input ?? {}) as Partial<PlanRequest>;
  return parameters.reduce((length, text) => length + (text?.length ?? 0), 0) > longestInlineParameters;
}

function schemaDataOf(replica: ServedVersion): SchemaData {
  const known = schemaData.get(replica);
  if (known) return known;
  const { catalog: _, localPath, ...stored } = plannerSchema(replica);
  const files = [...stored.tables.values()].flatMap(rowFiles);
  const data = { ...stored, paths: new Map(files.map(({ key }) => [key, localPath(key)])) };
  schemaData.set(replica, data);
  return data;
}

export function plannerSchema({ catalog, tables, views, store, postgres }: ServedVersion): PlannerSchema {
  const { otherCurrencies } = postgres.databaseSchema;
  return { catalog, tables, views, otherCurrencies, localPath: (key) => store.localPath(key) };
}

export function plannerServices(execution: Execution): PlannerServices & ExecutionServices {
  const { replica, signal } = execution;
  return {
    replica,
    signal,
    inspect: (sql, parameters) => replica.postgres.inspect(sql, parameters, undefined, signal),
    ask: (question) => ask(execution, question),
    reportBrokenInvariant: async (stack) => reportDefect(replica, 'invariant', stack),
  };
}

/**
 * Runs one of the compiler's questions. A question holds expressions of the query, such as the constant in a filter.
 * If one of those fails there is no answer, and the query itself raises the error if a row gets that far. Any other
 * failure, such as a cancel or a lack of memory, ends the statement.
 */
async function ask(execution: Execution, sql: Sql): Promise<string[] | undefined> {
  try {
    return await strings(runPlan(execution, { sql, encodings: [bytesEncoding], files: [], isReusable: false }));
  } catch (error) {
    execution.signal.throwIfAborted();
    const known = error instanceof DuckDBError ? error.inPostgres() : error;
    if (known instanceof DatabaseError && !serverFailures.test(known.code ?? '')) return undefined;
    if (known || !(error instanceof DuckDBError)) throw known;
    if (error.suspects().length === 0) reportDefect(execution.replica, 'duckdb', error.summary);
    return undefined;
  }
}
