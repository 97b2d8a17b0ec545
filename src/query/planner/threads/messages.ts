import type { Locale } from '../../../replica/locale.ts';
import { DatabaseError, type ErrorFields, sqlError } from '../../../wire/errors.ts';
import type { CatalogRows } from '../../catalog/rows.ts';
import type { Planner } from '../planner.ts';
import type { StoredTables } from '../stored-tables.ts';

/** What a `Catalog` is built from. Unlike the catalog, it can be sent to another thread. */
export interface CatalogSource {
  readonly rows: CatalogRows;
  readonly locale: Locale;
  readonly languages: ReadonlySet<string>;
}

/** A `PlannerSchema` as plain data. The thread asks for the catalog's source when it needs it. */
export interface SchemaData extends StoredTables {
  /** The local path of each data file, by its key. */
  readonly paths: ReadonlyMap<string, string>;
}

export type PlannerMethod = keyof Planner;

/** A call of a planner's method. The schema and the tree are left out if they are those of the thread's last call. */
export interface PlannerCall {
  readonly kind: 'call';
  readonly schema: SchemaData | undefined;
  readonly tree: string | undefined;
  readonly method: PlannerMethod;
  readonly input: unknown;
  /** The names of the services that the method may call. */
  readonly services: readonly string[];
}

/** How a call ended. An error loses its class between threads, so a client's error travels as its fields. */
export type CallResult = { readonly value: unknown } | { readonly fields: ErrorFields } | { readonly error: unknown };

export type ToPlannerThread =
  PlannerCall | { readonly kind: 'served'; readonly id: number; readonly result: CallResult };

export type FromPlannerThread =
  | { readonly kind: 'service'; readonly id: number; readonly name: string; readonly values: readonly unknown[] }
  | { readonly kind: 'done'; readonly result: CallResult };

export async function resultOf(work: () => unknown): Promise<CallResult> {
  try {
    return { value: await work() };
  } catch (error) {
    return error instanceof DatabaseError ? { fields: { ...error, message: error.message } } : { error };
  }
}

/** Returns the value of a result, or throws its error. */
export function unwrap(result: CallResult): unknown {
  if ('value' in result) return result.value;
  if ('error' in result) throw result.error;
  throw sqlError(result.fields.code ?? 'XX000', result.fields.message ?? '', result.fields);
}
