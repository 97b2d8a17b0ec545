import { canonicalSettings } from '../../types/stored.ts';
import { type DatabaseError, sqlError } from '../../wire/errors.ts';
import { type Catalog, family, type Relation } from '../catalog/catalog.ts';
import { compileScan } from '../compiler/compile.ts';
import type { ResultSettings } from '../compiler/context.ts';
import { selectedColumnOffset } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import type { Rows } from '../engine/interface.ts';
import type { BoundStatement, TableLoad } from '../postgres/embedded-postgres.ts';
import { type Execution, fallbackLimit, settingOf } from './execution.ts';
import { type Given, plan } from './plan.ts';
import { runPlan } from './run.ts';

/** The columns, by name, that a statement reads from each table. */
export type Needs = Map<Relation, ReadonlySet<string>>;

/** Postgres takes this much for a row besides its values. */
const rowOverhead = 24;

export function needsOf(tree: Tree, catalog: Catalog): Needs {
  const needs: Needs = new Map();
  for (const { relid, inh, selectedCols } of tree.all('RTEPERMISSIONINFO')) {
    const relation = catalog.relation(relid);
    if (!relation) continue;
    const numbers = selectedCols.map((number) => number - selectedColumnOffset);
    const read =
      relation.rowType.attributes?.filter(({ number }) => numbers.includes(0) || numbers.includes(number)) ?? [];
    for (const member of inh ? family(relation, catalog) : [relation]) {
      needs.set(member, new Set([...(needs.get(member) ?? []), ...read.map(({ name }) => name)]));
    }
  }
  return needs;
}

/** The table that Postgres stopped at because its rows were not loaded, as happens inside a function. */
export function missingTable(error: DatabaseError, catalog: Catalog): Relation | undefined {
  return error.schema && error.table ? catalog.relationNamed(error.schema, error.table) : undefined;
}

/** Has the embedded Postgres run a statement on copies of the columns that it needs. `reason` names the construct. */
export async function* fallBack(
  execution: Execution,
  run: BoundStatement,
  needs: Needs,
  reason: string,
): AsyncGenerator<Rows, void> {
  const { replica, session, signal } = execution;
  if ((await settingOf(execution, 'tarndb.fallback')) === 'off') {
    const hint = 'Rewrite that part of the query, or SET tarndb.fallback = on.';
    throw sqlError('0A000', `DuckDB cannot run ${reason}, and the fallback is off`, { hint });
  }
  yield* replica.postgres.run({ ...run, load: await load(execution, needs, reason) }, session, signal);
}

async function load(execution: Execution, needs: Needs, reason: string): Promise<TableLoad[]> {
  const limit = await fallbackLimit(execution);
  const given: Given = {
    catalog: await execution.replica.catalog(),
    settings: canonicalSettings as ResultSettings,
    zones: new Map(),
    refuted: new Set(['time']),
    parameters: [],
    constant: () => null,
  };
  const loads: TableLoad[] = [];
  let bytes = 0;
  for (const [relation, names] of needs) {
    const attributes = relation.rowType.attributes?.filter(({ name }) => names.has(name)) ?? [];
    const numbers = attributes.map(({ number }) => number);
    const scan = await plan(execution, given, (environment) => compileScan(relation.id, numbers, environment));
    const rows: Rows[] = [];
    for await (const batch of runPlan(execution, scan)) {
      rows.push(batch);
      bytes += batch.bytes.length + batch.count * rowOverhead;
      if (bytes <= limit.bytes) continue;
      throw sqlError('54000', `DuckDB cannot run ${reason}, and the data is too large for the fallback`, {
        detail: `The embedded Postgres would have to hold more than tarndb.fallback_limit (${limit.text}).`,
        hint: 'Rewrite that part of the query, or raise tarndb.fallback_limit.',
      });
    }
    loads.push({ relationId: relation.id, columns: attributes.map(({ name }) => name), rows });
  }
  return loads;
}
