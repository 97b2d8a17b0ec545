import { scan } from 'libpg-query';
import { dataRow } from '../wire/backend.ts';
import { sqlError } from '../wire/errors.ts';
import { plainCell } from './compiler/values/output.ts';
import { strings } from './duckdb/duckdb.ts';
import type { Execution } from './routes/execution.ts';
import type { Route, Router } from './routes/router.ts';
import { bridgedNames, type Plan, runPlan } from './routes/run.ts';
import type { Bindings, Rows } from './statement.ts';

export interface Explained {
  readonly query: string;
  readonly options: Options;
  readonly router: Router;
  readonly parameterTypes: readonly number[];
  readonly columns: number;
}

/** In lower case. One that is given without a value is `true`. */
type Options = ReadonlyMap<string, string>;

/** Takes apart an EXPLAIN that Postgres has found well formed. */
export async function splitExplain(sql: string): Promise<{ options: Options; query: string }> {
  const tokens = (await scan(sql)).tokens.filter(({ text }) => !/^(--|\/\*)/.test(text)).slice(1);
  const words = tokens.map(({ text }) => text.toLowerCase().replace(/^['"]|['"]$/g, ''));
  const hasList = words[0] === '(' && !['(', 'select', 'with', 'values', 'table'].includes(words[1] ?? '');
  const end = hasList ? words.indexOf(')') + 1 : words.findIndex((word) => !/^(analy[sz]e|verbose)$/.test(word));
  const items = hasList
    ? words
        .slice(1, end - 1)
        .join(' ')
        .split(' , ')
    : words.slice(0, end);
  const options = items.map((item) => item.replace('analyse', 'analyze').split(' '));
  return {
    options: new Map(options.map(([name = '', value = 'true']) => [name, value])),
    query: Buffer.from(sql).toString('utf8', tokens[end]?.start),
  };
}

/** Names the route and why. With ANALYZE it runs the query, so the route is the one that gave the answer. */
export async function* explain(
  execution: Execution,
  explained: Explained,
  bindings: Bindings,
): AsyncGenerator<Rows, void> {
  const { router, options, parameterTypes } = explained;
  const format = options.get('format') ?? 'text';
  if (format !== 'text' && format !== 'json') throw sqlError('0A000', 'EXPLAIN has the formats TEXT and JSON only');
  const resultFormats = Array.from({ length: explained.columns }, () => 'text' as const);
  const run = { sql: explained.query, parameterTypes, bindings: { ...bindings, resultFormats } };

  let route = await router.route(execution, run);
  const measures: Record<string, number> = {};
  if (!/^(false|off|0)$/.test(options.get('analyze') ?? 'off')) {
    const start = performance.now();
    measures.Rows = 0;
    const taking = (taken: Route): void => {
      route = taken;
    };
    for await (const { count } of router.run(execution, run, taking)) measures.Rows += count;
    measures['Execution Time'] = Number((performance.now() - start).toFixed(3));
  }
  const facts = factsOf(route);
  const plan =
    route.kind === 'duckdb' ? await explainPlan(execution, route.plan) : { 'Node Type': 'Embedded Postgres' };
  const lines =
    format === 'json'
      ? [JSON.stringify([{ ...facts, Plan: plan, ...measures }], null, 2)]
      : [...Object.entries(facts).map(line), ...outline(plan, 0), ...Object.entries(measures).map(line)];
  yield { count: lines.length, bytes: Buffer.concat(lines.map((text) => dataRow([Buffer.from(text)]))) };
}

function factsOf(route: Route): Record<string, string | string[] | number> {
  if (route.kind === 'catalog') return { Route: 'Catalog', Reason: 'it reads no synced table' };
  if (route.kind === 'fallback') {
    const tables = [...route.needs].map(
      ([{ schema, name }, columns]) => `${schema}.${name} (${[...columns].join(', ')})`,
    );
    return { Route: 'Fallback', Reason: `DuckDB cannot run ${route.reason}`, Loads: tables };
  }
  const [always, rarely] = [bridgedNames(route.plan, false), bridgedNames(route.plan, true)];
  return {
    ...(always.length > 0 ? { Route: 'DuckDB with bridge', Bridged: always } : { Route: 'DuckDB' }),
    ...(rarely.length > 0 && { 'Unusual values go to Postgres in': rarely }),
    Files: route.plan.files.length,
  };
}

/** A step of DuckDB's plan, under the names that Postgres's EXPLAIN uses. */
interface Operator {
  readonly 'Node Type': string;
  readonly 'Plan Rows'?: number | undefined;
  readonly Plans?: readonly Operator[];
}

interface DuckDBOperator {
  readonly name: string;
  readonly children: readonly DuckDBOperator[];
  readonly extra_info: { readonly 'Estimated Cardinality'?: string };
}

async function explainPlan(execution: Execution, plan: Plan): Promise<Operator> {
  const operator = ({ name, children, extra_info: { 'Estimated Cardinality': rows } }: DuckDBOperator): Operator =>
    name.trim() === 'PROJECTION' && children[0]
      ? operator(children[0])
      : { 'Node Type': name.trim(), 'Plan Rows': rows ? Number(rows) : undefined, Plans: children.map(operator) };
  const [, json = ''] = await strings(runPlan(execution, { ...plan, cells: [plainCell, plainCell] }, true));
  return operator(JSON.parse(json)[0]);
}

function line([name, value]: [string, string | string[] | number]): string {
  return `${name}: ${[value].flat().join(', ')}${name.endsWith('Time') ? ' ms' : ''}`;
}

function outline(operator: Operator, depth: number): string[] {
  const rows = operator['Plan Rows'] === undefined ? '' : `  (rows=${operator['Plan Rows']})`;
  const own = `${depth > 0 ? `${'  '.repeat(depth)}->  ` : ''}${operator['Node Type']}${rows}`;
  return [own, ...(operator.Plans ?? []).flatMap((child) => outline(child, depth + 1))];
}
