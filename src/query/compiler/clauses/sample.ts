import { raise } from '../context.ts';
import { compile } from '../expressions/expression.ts';
import { Layer } from '../expressions/layer.ts';
import type { RowSource, Scope } from '../expressions/scope.ts';
import { type Sql, sql, volatile } from '../sql.ts';
import { ctidColumn, type Expr, type TableSampleClause, tableOidColumn } from '../tree/nodes.ts';
import { at, Unsupported } from '../unsupported.ts';
import { tidsPerPage } from '../values/tid.ts';

/** What each sampling method keeps or drops as a whole, given a row's ctid: the row, or its page. */
const samplingUnits: Readonly<Record<string, (ctid: Sql) => Sql>> = {
  'bernoulli(internal)': (ctid) => ctid,
  'system(internal)': (ctid) => sql`${ctid} // ${tidsPerPage}`,
};

/**
 * Applies TABLESAMPLE to a scan. As in Postgres, a row or a page is kept if the hash of its position and a seed falls
 * below the percentage, so REPEATABLE gives the same rows for as long as the table does not change. They are not the
 * rows that the source would give, because the replica has its own ctids.
 */
export function sampled(table: RowSource, clause: TableSampleClause, scope: Scope): RowSource {
  const { context } = scope;
  const method = context.catalog.routine(clause.tsmhandler);
  const unitOf = samplingUnits[method.signature ?? ''];
  if (!unitOf) throw new Unsupported(`TABLESAMPLE ${method.name}`);
  const argument = (node: Expr): Sql => {
    const value = compile(node, scope).sql;
    if (value.volatile) throw new Unsupported('a volatile argument of TABLESAMPLE');
    return sql`CAST(${value} AS DOUBLE)`;
  };

  const percent = argument(at(clause.args, 0));
  const fraction = sql`CASE WHEN ${percent} BETWEEN 0 AND 100 THEN ${percent} / 100
    WHEN ${percent} IS NULL THEN ${raise('2202H', 'TABLESAMPLE parameter cannot be null')}
    ELSE ${raise('2202H', 'sample percentage must be between 0 and 100')} END`;
  const seed = clause.repeatable
    ? sql`coalesce(${argument(clause.repeatable)}, ${raise('2202G', 'TABLESAMPLE REPEATABLE parameter cannot be null')})`
    : volatile(sql`(SELECT random())`);
  // DuckDB combines the hashes of several values weakly, so the result is hashed again. A double holds 53 of its bits.
  const hash = sql`hash(hash(${unitOf(table.column(ctidColumn).sql)}, ${table.column(tableOidColumn)}, ${seed}))`;
  const isKept = sql`(${hash} >> 11) < ${fraction} * ${2 ** 53}`;

  const layer = new Layer(context);
  return {
    column: (attribute) => layer.export(table.column(attribute)),
    order: () => [],
    render: () => sql`(SELECT ${layer.list()} FROM ${table.render()} WHERE ${isKept}) ${layer.alias}`,
  };
}
