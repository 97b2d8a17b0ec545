/**
 * Speeds up `SELECT … FROM t ORDER BY name LIMIT 10` under a linguistic collation, whose sort key costs two microseconds
 * a row.
 *
 * The tenth name of a random sample is a cut-off: no name after it can be in the result. Most names can be shown to come
 * after it by their bytes. If the cut-off is `Anna Berg`, every name whose lower case lies from `b` to `z…` does, and so
 * does every name from `anna c` to `anna z…`. Such rows are dropped before their keys are made.
 */

import { family } from '../../catalog/catalog.ts';
import { orderItems } from '../expressions/ordering.ts';
import type { Ordering } from '../expressions/scope.ts';
import { any, literal, type Sql, sql } from '../sql.ts';
import { type Expr, type Query, RteKind } from '../tree/nodes.ts';
import { collationOf } from '../tree/results.ts';
import { isCorrelated } from '../tree/search.ts';
import type { Value } from '../values/value.ts';
import type { Stage } from './from.ts';

const sampleSize = 4096;
const minTableRows = 5 * sampleSize;
const maxWantedRows = 1000;

/** The cut-off is compared with the sample's values at these places, to find the prefixes where many values diverge. */
const probePositions = [sampleSize / 32, sampleSize / 4, sampleSize];

/** These languages sort the ASCII digits and letters one by one in the usual order. Czech, with its `ch`, does not. */
const plainLanguages = /^(en|de|fr|it|nl|pt)(_|$)/;

/** Whether the query only reads one large table. Behind a filter or a join, the sample could cost more than it saves. */
function readsWholeTable(query: Query, { scope: { context } }: Stage): boolean {
  const [entry, ...others] = query.rtable;
  const hasOtherSteps = query.hasAggs || query.hasWindowFuncs || query.hasTargetSRFs || query.havingQual;
  const clauses = [others, query.groupClause, query.groupingSets, query.distinctClause].flat();
  if (hasOtherSteps || clauses.length > 0 || query.jointree.quals || isCorrelated(query)) return false;
  const relation = entry?.rtekind === RteKind.relation && !entry.tablesample && context.catalog.relation(entry.relid);
  const tables = relation ? family(relation, context.catalog).map((member) => context.environment.table(member)) : [];
  return tables.reduce((rows, table) => rows + table.rows, 0) >= minTableRows;
}

/**
 * The ranges of lower-case texts that share all of `prefix` but its last character, and have a later digit or letter
 * there. The bytes `:` and `{` follow the digits and the letters. The ranges are null unless the prefix is ASCII and ends
 * in a digit or a letter.
 */
function laterRanges(prefix: Sql, descending: boolean): (readonly [from: Sql, until: Sql])[] {
  const start = sql`CASE WHEN regexp_full_match(${prefix}, '[ -~]*[0-9a-z]') THEN left(${prefix}, -1) END`;
  const last = sql`right(${prefix}, 1)`;
  const next = sql`chr(least(ascii(${last}), 126) + 1)`;
  return ['0:', 'a{'].map(([first = '', end = '']) =>
    descending
      ? [sql`${start} || ${literal(first)}`, sql`${start} || least(${last}, ${literal(end)})`]
      : [sql`${start} || greatest(${next}, ${literal(first)})`, sql`${start} || ${literal(end)}`],
  );
}

/**
 * Returns `stage` without most of the rows that cannot be among the first `wanted`. `node` and `text` are the first sort
 * key, and `stage` must render as a bare FROM clause.
 */
export function withoutLateRows(
  query: Query,
  stage: Stage,
  { node, text, order }: { readonly node: Expr; readonly text: Value; readonly order: Ordering },
  wanted: number,
): Stage {
  const { context } = stage.scope;
  const isColumn = (node.kind === 'COLLATEEXPR' || node.kind === 'RELABELTYPE' ? node.arg : node).kind === 'VAR';
  if (!isColumn || !['text', 'varchar'].includes(text.type.name) || wanted > maxWantedRows) return stage;
  if (!plainLanguages.test(context.catalog.collation(collationOf(node)).language) || !readsWholeTable(query, stage)) {
    return stage;
  }

  const [sorted, lower, length] = [context.name('c'), context.name('c'), context.name('e')];
  const cutOff = sql`${sorted}[${wanted}]`;
  const prefixes = probePositions.map((position) => {
    const differs = sql`left(${cutOff}, ${length}) <> left(${sorted}[least(${position}, len(${sorted}))], ${length})`;
    const prefix = sql`left(${cutOff}, list_filter(range(1, 100), lambda ${length}: ${differs})[1])`;
    return { prefix, name: context.name('c') };
  });
  const ranges = prefixes
    .flatMap(({ name }) => laterRanges(name, order.descending))
    .map(([from, until]) => ({ from, until, names: [context.name('c'), context.name('c')] as const }));
  const isLate = any(ranges.map(({ names: [from, until] }) => sql`${lower} >= ${from} AND ${lower} < ${until}`));
  return {
    ...stage,
    render() {
      const rows = stage.render();
      const sample = sql`SELECT list(lower(${text}) ORDER BY ${orderItems([order])}) FILTER (${text} IS NOT NULL) AS ${sorted}
        FROM (SELECT ${text}${rows} USING SAMPLE ${sampleSize} ROWS)`;
      const bounds = sql`SELECT ${ranges.map(({ from, until, names }) => sql`${from} AS ${names[0]}, ${until} AS ${names[1]}`)}
        FROM (SELECT ${prefixes.map(({ prefix, name }) => sql`${prefix} AS ${name}`)} FROM (${sample}))`;
      return sql` FROM (SELECT *, lower(${text}) AS ${lower}${rows}), (${bounds}) WHERE ${isLate} IS NOT TRUE`;
    },
  };
}
