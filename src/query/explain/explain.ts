import { dataRow } from '../../wire/backend.ts';
import { sqlError } from '../../wire/errors.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Bindings, Column, Rows } from '../engine/interface.ts';
import { queryRunners } from '../planner/pushdown/contents.ts';
import { firstOid } from '../postgres/database-schema.ts';
import type { BoundStatement } from '../postgres/embedded-postgres.ts';
import type { Execution } from '../routes/execution.ts';
import { type Route, runRoute } from '../routes/route.ts';
import type { Router } from '../routes/router.ts';
import { bridgedNames } from '../routes/run.ts';
import { describeCopies, describeSubquery, type FallbackOutline, outlineFallback } from './fallback.ts';
import { estimate, estimateFallback, type PlanEstimate, type PlanOperator } from './operators.ts';
import { type ExplainOptions, isOn } from './options.ts';
import { fileCounts, sourcesOf } from './sources.ts';

export interface Explained {
  readonly query: string;
  readonly options: ExplainOptions;
  readonly router: Router;
  readonly parameterTypes: readonly number[];
  readonly columns: readonly Column[];
}

/** Named values, each of which is a line of the text format and a key of the JSON format. */
type ExplainFields = Record<string, string | string[] | number>;

type Costs = Record<'Startup Cost' | 'Total Cost' | 'Plan Rows' | 'Plan Width', number>;

interface ExplainReport {
  readonly route: ExplainFields;
  readonly costs: Costs | undefined;
  readonly root: PlanOperator;
  /** What follows the plan. */
  readonly footer: ExplainFields;
}

/** Postgres's default `cpu_tuple_cost`, and the width that it assumes for a value of variable length. */
const [costPerRow, variableWidth] = [0.01, 32];

/** The number of rows that Postgres assumes where it knows nothing. */
const unknownRows = 1000;

/**
 * Names the route and why. An error in planning leads to the next route, as it does in a real run. With ANALYZE the
 * query runs too, so the route is the one that gave the answer.
 */
export async function* explain(
  execution: Execution,
  explained: Explained,
  bindings: Bindings,
): AsyncGenerator<Rows, void> {
  const { router, options, parameterTypes, columns } = explained;
  const format = options.get('format') ?? 'text';
  if (format !== 'text' && format !== 'json') throw sqlError('0A000', 'EXPLAIN has the formats TEXT and JSON only');
  const resultFormats = columns.map(() => 'text' as const);
  const run = { sql: explained.query, parameterTypes, bindings: { ...bindings, resultFormats } };

  yield* router.tryRoutes(execution, run, async function* (route): AsyncGenerator<Rows, void> {
    const report = await reportOn(execution, explained, run, route);
    const lines = format === 'json' ? [asJson(report)] : asText(report);
    yield { count: lines.length, bytes: Buffer.concat(lines.map((text) => dataRow([Buffer.from(text)]))) };
  });
}

async function reportOn(
  execution: Execution,
  explained: Explained,
  run: BoundStatement,
  route: Route,
): Promise<ExplainReport> {
  const { router, options, columns } = explained;
  const outline = route.kind === 'fallback' ? await outlineFallback(execution, route) : undefined;
  const planned = outline ? await estimateFallback(execution, outline) : await estimate(execution, run, route);
  const isRun = isOn(options, 'analyze');
  const readers = isRun || route.kind === 'fallback' ? [] : await possibleReaders(execution, router);
  const plans = route.kind === 'duckdb' ? [route.plan] : (outline?.subqueries.flatMap(({ plan }) => plan ?? []) ?? []);
  const sources = await sourcesOf(execution, plans);
  const showsSql = plans.length > 0 && isOn(options, 'verbose');
  const report = {
    route: {
      ...routeFields(route, outline, await execution.replica.catalog()),
      ...(route.kind === 'duckdb' && fileCounts(sources)),
      ...sources.fields,
      ...(readers.length > 0 && { 'Falls back if a table is read by': readers }),
    },
    costs: isOn(options, 'costs', true) ? costsOf(planned, columns) : undefined,
    root: planned.root,
    footer: {
      ...(showsSql && { 'DuckDB SQL': sources.plans.map(({ sql }) => sql.text.trim()).join(';\n') }),
      ...(isRun && (await measure(runRoute(execution, run, route)))),
    },
  };
  return execution.session.isRestricted && route.kind !== 'catalog' ? withoutStorageDetails(report, columns) : report;
}

/** Files, estimates and DuckDB's plan all follow from every stored row, including those that the role may not see. */
function withoutStorageDetails({ route, costs, footer }: ExplainReport, columns: readonly Column[]): ExplainReport {
  const only = (fields: ExplainFields, names: readonly string[]): ExplainFields =>
    Object.fromEntries(Object.entries(fields).filter(([name]) => names.includes(name)));
  return {
    route: only(route, ['Route', 'Reason', 'Bridged', 'Pushed down', 'Loads', 'Falls back if a table is read by']),
    costs: costs && costsOf({ rowsRead: unknownRows, rowsReturned: unknownRows }, columns),
    root: { 'Node Type': 'Hidden from this role' },
    footer: only(footer, ['Rows', 'Execution Time']),
  };
}

function routeFields(route: Route, outline: FallbackOutline | undefined, catalog: Catalog): ExplainFields {
  if (route.kind === 'catalog') return { Route: 'Catalog', Reason: 'it names no synced table' };
  if (route.kind === 'fallback') {
    const pushed = outline?.subqueries.map((subquery) => describeSubquery(subquery, catalog)) ?? [];
    const copied = outline ? describeCopies(outline.copies, catalog) : [];
    return {
      Route: 'Fallback',
      Reason: `DuckDB cannot run ${route.reason}`,
      ...(pushed.length > 0 && { 'Pushed down': pushed }),
      ...(copied.length > 0 && { Loads: copied }),
    };
  }
  const [always, rarely] = [bridgedNames(route.plan, false), bridgedNames(route.plan, true)];
  return {
    ...(always.length > 0 ? { Route: 'DuckDB with bridge', Bridged: always } : { Route: 'DuckDB' }),
    ...(rarely.length > 0 && { 'Unusual values go to Postgres in': rarely }),
  };
}

/**
 * Names the query's functions that can run queries: the source's own, and the built-in ones that take a query or a table.
 * Whether one reads a synced table shows only when it runs.
 */
async function possibleReaders({ replica }: Execution, { facts }: Router): Promise<string[]> {
  const rows = await replica.postgres.inspect(
    `SELECT format('%s.%I()', pronamespace::regnamespace, proname) FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    WHERE p.oid = ANY ($1::oid[] || ARRAY(SELECT oprcode::oid FROM pg_operator WHERE oid = ANY ($2::oid[])))
    AND (p.oid >= ${firstOid} AND lanname NOT IN ('c', 'internal')
      OR proname ~ '${queryRunners.source}')
    GROUP BY 1 ORDER BY 1`,
    [`{${facts.functions}}`, `{${facts.operators}}`],
  );
  return rows.map(([name]) => String(name));
}

/** Rough figures in Postgres's units, by which a planner such as postgres_fdw's can compare two queries. */
function costsOf({ rowsRead, rowsReturned }: Omit<PlanEstimate, 'root'>, columns: readonly Column[]): Costs {
  return {
    'Startup Cost': 0,
    'Total Cost': Number(((rowsRead + rowsReturned) * costPerRow).toFixed(2)),
    'Plan Rows': rowsReturned,
    'Plan Width': columns.reduce((sum, { typeSize }) => sum + (typeSize > 0 ? typeSize : variableWidth), 0),
  };
}

async function measure(batches: AsyncIterable<Rows>): Promise<ExplainFields> {
  const start = performance.now();
  let rows = 0;
  for await (const { count } of batches) rows += count;
  return { Rows: rows, 'Execution Time': Number((performance.now() - start).toFixed(3)) };
}

function asJson({ route, costs, root, footer }: ExplainReport): string {
  return JSON.stringify([{ ...route, Plan: { ...root, ...costs }, ...footer }], null, 2);
}

/** The first line ends with the costs in Postgres's form, which is where postgres_fdw reads them. */
function asText({ route, costs, root, footer }: ExplainReport): string[] {
  const [first, ...others] = Object.entries(route).map(line);
  const ending = costs
    ? `  (cost=0.00..${costs['Total Cost'].toFixed(2)} rows=${costs['Plan Rows']} width=${costs['Plan Width']})`
    : '';
  return [
    `${first}${ending}`,
    ...others,
    ...operatorLines(root, 0, costs !== undefined),
    ...Object.entries(footer).map(line),
  ];
}

function line([name, value]: [string, ExplainFields[string]]): string {
  return `${name}: ${[value].flat().join(', ')}${name.endsWith('Time') ? ' ms' : ''}`;
}

function operatorLines(operator: PlanOperator, depth: number, showsRows: boolean): string[] {
  const rows = showsRows && operator['Plan Rows'] !== undefined ? `  (rows=${operator['Plan Rows']})` : '';
  const own = `${depth > 0 ? `${'  '.repeat(depth)}->  ` : ''}${operator['Node Type']}${rows}`;
  return [own, ...(operator.Plans ?? []).flatMap((child) => operatorLines(child, depth + 1, showsRows))];
}
