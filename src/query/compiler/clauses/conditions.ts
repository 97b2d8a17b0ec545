import { memoize } from '../../../collections/memoize.ts';
import type { Context } from '../context.ts';
import { compile } from '../expressions/expression.ts';
import type { Scope } from '../expressions/scope.ts';
import { type Expr, type ExprOf, type Query, RteKind } from '../tree/nodes.ts';
import { isVolatile } from '../tree/routines.ts';
import { hasOwnColumn, isCorrelated, termsOf } from '../tree/search.ts';
import { at } from '../unsupported.ts';
import { filtersOn } from './pruning.ts';

/**
 * A query's WHERE clause, with extra conditions that can be tested before the join. An OR that spans several FROM items
 * may imply a condition on one of them alone: `a.x = 1 AND b.y = 2 OR a.x = 3 AND b.y = 4` implies
 * `a.x = 1 OR a.x = 3`.
 */
export function withImpliedFilters({ rtable, jointree: { quals } }: Query, scope: Scope): Expr | null {
  // This finds the FROM item that a term tests, or 0. Only plain comparisons are safe to evaluate early and twice.
  const entryOf = memoize((term: Expr): number => {
    const entry = rtable.findIndex((_, index) => filtersOn(index + 1, term, scope).length > 0) + 1;
    const test = entry > 0 ? compile(term, scope).sql : undefined;
    return test && !test.volatile && test.bridged.every((use) => use.rare) ? entry : 0;
  });
  const implied = termsOf(quals, 'and').flatMap((term) => {
    const arms = termsOf(term, 'or').map((arm) => termsOf(arm, 'and'));
    const entries = new Set(arms.length > 1 ? arms.flat().map((each) => entryOf(each)) : []);
    if (entries.size < 2) return [];
    return [...entries].flatMap((entry) => {
      const own = arms.map((arm) => arm.filter((each) => entryOf(each) === entry));
      const alternatives = own.map((terms) => junction('and', terms));
      return entry > 0 && own.every((terms) => terms.length > 0) ? junction('or', alternatives) : [];
    });
  });
  return quals && implied.length > 0 ? junction('and', [quals, ...implied]) : quals;
}

/** The subquery tests that DuckDB is sure to plan as semi-joins or anti-joins. */
export function semiJoinsOf(query: Query): Set<Expr> {
  const tests = termsOf(query.jointree.quals, 'and')
    .flatMap((term) => (term.kind === 'BOOLEXPR' && term.boolop === 'not' ? term.args : [term]))
    .filter(({ kind }) => kind === 'SUBLINK');
  return new Set(tests.length > 0 && isCorrelated(query) ? [] : tests);
}

export function junction(boolop: 'and' | 'or', args: readonly Expr[]): ExprOf<'BOOLEXPR'> {
  return { kind: 'BOOLEXPR', boolop, args };
}

/** Joins terms with AND. Null stands for no condition. */
export function allOf(terms: readonly Expr[]): Expr | null {
  return terms.length > 1 ? junction('and', terms) : (terms[0] ?? null);
}

/** Whether a term is volatile, and DuckDB might move it into a subquery or a function among these FROM items. */
export function mayMoveInto(context: Context, { rtable }: Query, entries: readonly number[], term: Expr): boolean {
  const kindOf = (index: number): number => at(rtable, index - 1).rtekind;
  const hasSubquery = entries.some((index) => kindOf(index) !== RteKind.relation && kindOf(index) !== RteKind.join);
  if (!hasSubquery || !isVolatile(term, context.catalog)) return false;
  if (hasOwnColumn(term, ({ varno }) => !entries.includes(varno))) return false;
  return !hasOwnColumn(term) || hasOwnColumn(term, ({ varno }) => kindOf(varno) !== RteKind.relation);
}
