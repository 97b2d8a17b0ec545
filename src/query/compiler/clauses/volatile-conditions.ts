/**
 * DuckDB moves a volatile condition down into subqueries as it does any other, even below their groups, windows and set
 * operations. In `SELECT * FROM (SELECT count(*) OVER () FROM t) s WHERE random() < 0.1`, it would count a tenth of the
 * rows. The functions here keep such a condition where it is written.
 */

import type { Filter, Scope } from '../expressions/scope.ts';
import { type Sql, sql } from '../sql.ts';
import type { Query } from '../tree/nodes.ts';
import { termsOf } from '../tree/search.ts';
import { required } from '../unsupported.ts';
import { allOf, mayMoveInto } from './conditions.ts';
import { condition, fromStage, type Stage } from './from.ts';
import { entriesOf } from './lateral.ts';

/** Compiles FROM and WHERE. The volatile terms that might move into a subquery are tested after the others. */
export function whereStage(query: Query, base: Omit<Scope, 'column'>, filters: readonly Filter[]): Stage {
  const terms = termsOf(query.jointree.quals, 'and');
  const entries = query.jointree.fromlist.flatMap(entriesOf);
  const last = terms.filter((term) => mayMoveInto(base.context, query, entries, term));
  if (last.length === 0) return fromStage(query, base, filters);
  const quals = allOf(terms.filter((term) => !last.includes(term)));
  const stage = fromStage({ ...query, jointree: { ...query.jointree, quals } }, base, filters);
  return filterInPlace(stage, required(condition(allOf(last), stage.scope)));
}

/** Filters rows by a volatile test. DuckDB moves no condition below a select list that computes a volatile value for it. */
export function filterInPlace(stage: Stage, test: Sql): Stage {
  const { context } = stage.scope;
  const [passes, alias] = [context.name('c'), context.name('t')];
  return {
    ...stage,
    render: () => sql` FROM (SELECT *, ${test} AS ${passes}${stage.render()}) ${alias} WHERE ${passes}`,
  };
}
