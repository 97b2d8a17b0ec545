import { type Context, refute } from '../context.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import { type KeyPair, keyPair } from '../expressions/membership.ts';
import { orderItems, ordering, targetIndex } from '../expressions/ordering.ts';
import type { Scope } from '../expressions/scope.ts';
import { all, clause, nothing, raw, type Sql, sql } from '../sql.ts';
import { type Query, RteKind } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { at } from '../unsupported.ts';
import { hasEqualButDistinctValues } from '../values/form.ts';
import type { Value } from '../values/value.ts';
import { sessionZone } from '../values/zones.ts';
import { type AsOfPattern, asOfPattern, type Correlation } from './as-of-pattern.ts';
import { allOf } from './conditions.ts';
import { condition, fromStage, type Stage } from './from.ts';
import { wrap } from './stages.ts';

/** With more rows than this for a typical key, sorting the table is quicker than comparing each outer row with them. */
const maxRowsPerKey = 32;

/** The number of rows for a key is estimated from one row in this many. */
const sampleInterval = 32;

/**
 * Compiles FROM and WHERE of a subquery that looks for the latest row at or before a time. The result is undefined for
 * any other query. `hasOneRow` says that the stage has picked the row, so that ORDER BY and LIMIT have no more to do.
 *
 * DuckDB would pair each outer row with all earlier rows, which takes quadratic time. An ASOF JOIN sorts both sides:
 *   SELECT rate FROM rates WHERE day <= o.day ORDER BY day DESC LIMIT 1
 *   SELECT rate FROM (SELECT o.day AS wanted) ASOF JOIN rates ON day <= wanted
 *
 * If an equality leaves few rows to compare, DuckDB's own plan is quicker, above all for few outer rows. So that plan is
 * tried first, under the assumption `sparse`.
 */
export function asOfStage(query: Query, columnless: Scope): (Stage & { readonly hasOneRow: boolean }) | undefined {
  const { context } = columnless;
  const pattern = asOfPattern(query, columnless);
  if (!pattern) return undefined;
  const inner = fromStage(
    { ...query, jointree: { ...query.jointree, quals: allOf(pattern.innerTerms) } },
    columnless,
    [],
  );
  const correlations = [...pattern.equalities, pattern.bound];
  const keys = correlations.map((correlation) => joinKeys(correlation, inner.scope));
  if (!keys.every((pair) => pair !== undefined)) return undefined;

  const readsOnlyTables = query.rtable.every(({ rtekind }) => rtekind === RteKind.relation || rtekind === RteKind.join);
  if (pattern.equalities.length > 0 && readsOnlyTables && context.assumes('sparse')) {
    const stage = wrap(fromStage(query, columnless, []), new Layer(context));
    const innerKeys = keys.map(([, listed]) => listed);
    return { ...stage, hasOneRow: false, render: () => sql`${stage.render()} WHERE ${checkSparse(inner, innerKeys)}` };
  }

  const [wanted, candidates] = [new Layer(context), new Layer(context)];
  const columns = keys.map(([sought, listed]): KeyPair => [wanted.add(sought), candidates.add(listed)]);
  const tests = columns.map(
    ([sought, listed], index) => sql`${listed} ${raw(at(correlations, index).operator)} ${sought}`,
  );
  // With an equality, DuckDB's ASOF JOIN may match a null time with another null.
  const withoutNulls = (rows: Sql, side: 0 | 1): Sql =>
    sql`(SELECT * FROM (${rows}) WHERE ${all(columns.map((pair) => sql`${pair[side]} IS NOT NULL`))})`;
  const scope = candidates.exportScope(inner.scope);
  const where = condition(allOf(pattern.finalTerms), scope);
  const order = tieOrder(query, pattern, inner.scope);
  const head = order.length > 0 ? sql`DISTINCT ON (${keys.map(([, listed]) => listed)}) ` : nothing;
  return {
    scope,
    hasOneRow: true,
    order: () => [],
    render() {
      const left = withoutNulls(sql`SELECT ${wanted.list()}`, 0);
      const right = withoutNulls(
        sql`SELECT ${head}${candidates.list()}${inner.render()}${clause('ORDER BY', order)}`,
        1,
      );
      return sql` FROM ${left} ${wanted.alias} ASOF JOIN ${right} ${candidates.alias} ON ${all(tests)}${clause('WHERE', where)}`;
    },
  };
}

/** The keys of the outer and the inner side of a correlation, if an ASOF JOIN can sort by them. */
function joinKeys({ term, operator, inner, outer }: Correlation, scope: Scope): KeyPair | undefined {
  const [sought, listed] = [compile(outer, scope), compile(inner, scope)];
  const isSortable = (value: Value): boolean =>
    !value.sql.volatile && value.form.kind !== 'list' && !hasEqualButDistinctValues(value);
  if (!isSortable(sought) || !isSortable(listed)) return undefined;
  if (operator !== '=' && !comparesInOwnOrder(scope.context, listed, sought)) return undefined;
  return keyPair(scope.context, term, [sought, listed]);
}

/**
 * Whether a comparison with `other` sees values in the order that ORDER BY does. Text may be compared under another
 * collation, and local times that a change to daylight saving time skips are converted out of order.
 */
function comparesInOwnOrder(context: Context, value: Value, other: Value): boolean {
  if (value.type.name !== 'timestamp' || other.type.name !== 'timestamptz') {
    return /^(int\d|numeric|date|time|timestamp|timestamptz|uuid|inet)$/.test(value.type.name);
  }
  const zone = sessionZone(context);
  return zone !== undefined && 'offset' in zone;
}

function tieOrder({ targetList }: Query, { tieBreakers }: AsOfPattern, scope: Scope): Sql[] {
  return orderItems(
    tieBreakers.map((item) => {
      const { expr } = at(targetList, targetIndex(targetList, item.tleSortGroupRef));
      return ordering(scope.context, item, compile(expr, scope), collationOf(expr));
    }),
  );
}

/**
 * A condition that is true, or else refutes `sparse`. It estimates how many other rows share the equality keys of an
 * average row, which unlike the average over keys also notices a few very common ones. The last of `keys` is the time.
 */
function checkSparse(rows: Stage, keys: readonly Sql[]): Sql {
  const { context } = rows.scope;
  const layer = new Layer(context);
  const names = keys.map((key) => layer.add(key));
  const isSampled = sql`hash(hash(${names})) % ${sampleInterval} = 0 AND ${all(names.map((name) => sql`${name} IS NOT NULL`))}`;
  const groups = sql`SELECT count(*) AS size FROM (SELECT ${layer.list()}${rows.render()}) ${layer.alias}
    WHERE ${isSampled} GROUP BY ${names.slice(0, -1)}`;
  const isDense = sql`sum(size * (size - 1)) * ${sampleInterval} > ${maxRowsPerKey} * sum(size)`;
  return sql`(SELECT CASE WHEN ${isDense} THEN ${refute('sparse', sql`BOOLEAN`)} ELSE true END FROM (${groups}))`;
}
