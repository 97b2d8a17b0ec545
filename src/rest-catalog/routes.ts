/** The operations of Iceberg's REST catalog specification that only read. */

import type { TableName } from '../replica/definitions.ts';
import { labelOf } from '../replica/names.ts';
import { CatalogError, type Reply } from './errors.ts';
import { pageOf } from './paging.ts';

/** The catalog as one user sees it. */
export interface UserCatalog {
  /** The tables that the user may read whole. All others, and schemas that have none of these, do not exist. */
  readonly tables: readonly TableName[];
  load(table: TableName): Promise<object>;
}

/** `schema` and `name` come from the path, and are empty if it has none. */
interface Operands extends TableName {
  readonly catalog: UserCatalog;
  readonly query: URLSearchParams;
}

/** Returns the body of the reply, or undefined for a reply without one. */
type Operation = (operands: Operands) => object | undefined | Promise<object>;

const operations: Readonly<Record<string, Operation>> = {
  'GET /v1/{prefix}/namespaces': ({ catalog, query }) => {
    // Schemas do not nest, so a parent has no namespaces under it.
    const parent = query.get('parent');
    if (parent) tablesIn(catalog, parent);
    const { names, nextToken } = pageOf(new Set(parent ? [] : catalog.tables.map(({ schema }) => schema)), query);
    return { namespaces: names.map((schema) => [schema]), 'next-page-token': nextToken };
  },
  'GET /v1/{prefix}/namespaces/{namespace}': ({ catalog, schema }) => {
    tablesIn(catalog, schema);
    return { namespace: [schema], properties: {} };
  },
  'HEAD /v1/{prefix}/namespaces/{namespace}': ({ catalog, schema }) => {
    tablesIn(catalog, schema);
    return undefined;
  },
  'GET /v1/{prefix}/namespaces/{namespace}/tables': ({ catalog, schema, query }) => {
    const { names, nextToken } = pageOf(tablesIn(catalog, schema), query);
    return { identifiers: names.map((name) => ({ namespace: [schema], name })), 'next-page-token': nextToken };
  },
  'GET /v1/{prefix}/namespaces/{namespace}/tables/{table}': (operands) => {
    // Every snapshot has a tag, so both modes give the same snapshots.
    if (!['all', 'refs'].includes(operands.query.get('snapshots') ?? 'all')) {
      throw new CatalogError('BadRequestException', 'The parameter snapshots must be all or refs.');
    }
    return operands.catalog.load(tableOf(operands));
  },
  'HEAD /v1/{prefix}/namespaces/{namespace}/tables/{table}': (operands) => {
    tableOf(operands);
    return undefined;
  },
};

const config = { defaults: {}, overrides: {}, endpoints: Object.keys(operations) };

/** Answers a request of a user who has logged in. `path` is as the client sent it. */
export async function route(
  method: string,
  path: string,
  query: URLSearchParams,
  open: () => Promise<UserCatalog>,
): Promise<Reply> {
  if (method === 'GET' && path === '/v1/config') return { status: 200, body: config };
  // Older clients report on each scan, though the configuration does not list this endpoint.
  if (method === 'POST' && /^\/v1\/namespaces\/[^/]+\/tables\/[^/]+\/metrics$/.test(path)) return { status: 204 };
  if (method !== 'GET' && method !== 'HEAD') {
    throw new CatalogError('ForbiddenException', 'This catalog is read-only. Make the change in the source database.');
  }
  const [isKnown, schema, tables, name] =
    /^\/v1\/namespaces(?:\/([^/]+)(?:(\/tables)(?:\/([^/]+))?)?)?$/.exec(path) ?? [];
  const template = `/v1/{prefix}/namespaces${schema ? '/{namespace}' : ''}${tables ?? ''}${name ? '/{table}' : ''}`;
  const operation = isKnown ? operations[`${method} ${template}`] : undefined;
  if (!operation) throw new CatalogError('NotFoundException', 'There is no such endpoint. /v1/config lists them.');
  const body = await operation({ schema: decoded(schema), name: decoded(name), query, catalog: await open() });
  return { status: body ? 200 : 204, body };
}

/** Iceberg's Java client writes a space as `+`, and every client escapes a real `+`. */
function decoded(segment = ''): string {
  try {
    return decodeURIComponent(segment.replaceAll('+', ' '));
  } catch {
    throw new CatalogError('BadRequestException', 'A name in the path is not percent-encoded UTF-8.');
  }
}

/** Returns the names of a schema's tables, and throws if it has none. */
function tablesIn({ tables }: UserCatalog, schema: string): string[] {
  const names = tables.filter((table) => table.schema === schema).map(({ name }) => name);
  if (names.length > 0) return names;
  const message = `The namespace ${schema} does not exist, or has no table that this role may read whole.`;
  throw new CatalogError('NoSuchNamespaceException', message);
}

/**
 * A missing schema is reported as a missing table too. Spark first tries `orders.snapshots` as a table in the namespace
 * `orders`, and goes on only after this error.
 */
function tableOf({ catalog, schema, name }: Operands): TableName {
  const table = catalog.tables.find((each) => each.schema === schema && each.name === name);
  if (table) return table;
  const message = `The table ${labelOf({ schema, name })} does not exist, or this role may not read all of it.`;
  throw new CatalogError('NoSuchTableException', message);
}
