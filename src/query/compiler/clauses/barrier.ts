/** Row-level security and security-barrier views: no expression of the query may see a row that they hide. */

import { Layer } from '../expressions/layer.ts';
import type { Filter, RowSource, Scope } from '../expressions/scope.ts';
import { all, clause, type Sql, sql } from '../sql.ts';
import type { Value } from '../values/value.ts';
import { isComparison } from './pruning.ts';

/**
 * Returns the rows of `source` that pass `policy`, behind a barrier. `filters` are the query's conditions on them.
 *
 * DuckDB merges and reorders filters, so `WHERE 1 / (salary - 500) > 0` could fail for a hidden row, and so reveal it. It
 * moves no filter below a sample, though, and a sample of all rows passes each vector on untouched:
 *
 *     (SELECT try(COLUMNS(*)) FROM (SELECT … FROM source WHERE policy) USING SAMPLE 100 PERCENT (system))
 *
 * `try` changes no value, but leaves behind a column's dictionary and statistics, which cover the hidden rows too. DuckDB
 * would apply a lambda to every entry of the one, and filter the other side of a join by the bounds in the other.
 */
export function behindBarrier(
  source: RowSource,
  filters: readonly Filter[],
  { context }: Scope,
  policy?: Sql,
): RowSource {
  const conditions = [policy ?? [], filters.flatMap((filter) => leakproofTest(source, filter) ?? [])].flat();
  const layer = new Layer(context);
  return {
    column: (attribute) => layer.export(source.column(attribute)),
    order: () => layer.exportOrder(source.order()),
    render() {
      const where = clause('WHERE', conditions.length > 0 ? all(conditions) : undefined);
      const visible = sql`SELECT ${layer.list()} FROM ${source.render()}${where}`;
      return sql`(SELECT try(COLUMNS(*)) FROM (${visible}) USING SAMPLE 100 PERCENT (system)) ${layer.alias}`;
    },
  };
}

/** A plain comparison with a constant cannot fail. It is repeated below the barrier, where it lets DuckDB skip row groups. */
function leakproofTest(source: RowSource, filter: Filter): Sql | undefined {
  if (!isComparison(filter) || filter.attribute < 0) return undefined;
  const [column, operand] = [source.column(filter.attribute), filter.operand()];
  const family = familyOf(column);
  if (family === undefined || family !== familyOf(operand) || typeof operand.constant !== 'string') return undefined;
  const test = filter.mayPass(column, column);
  return test?.bridged.length === 0 ? test : undefined;
}

/** DuckDB compares two values of one family without a cast that could fail. */
function familyOf({ type, form }: Value): string | undefined {
  if (form.kind !== 'native') return undefined;
  if (/^int[248]$/.test(type.name)) return 'integer';
  if (type.name === 'text' || type.name === 'varchar') return 'text';
  return ['date', 'timestamp', 'timestamptz', 'uuid'].includes(type.name) ? type.name : undefined;
}
