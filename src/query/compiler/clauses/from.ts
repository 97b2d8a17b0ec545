import { memoize } from '../../../collections/memoize.ts';
import { compile } from '../expressions/expression.ts';
import {
  ancestor,
  type Filter,
  type Ordering,
  type RowSource,
  type Scope,
  withFingerprints,
} from '../expressions/scope.ts';
import { all, clause, type Sql, sql } from '../sql.ts';
import { type Expr, type FromItem, JoinType, type Query, type RelationEntry, RteKind } from '../tree/nodes.ts';
import { termsOf } from '../tree/search.ts';
import { at, Unsupported } from '../unsupported.ts';
import { hasEqualButDistinctValues } from '../values/form.ts';
import { type Value, withSql } from '../values/value.ts';
import { behindBarrier } from './barrier.ts';
import { junction, semiJoinsOf, withImpliedFilters } from './conditions.ts';
import { isolateLateralJoin, joinOf } from './joins.ts';
import { termsBeforeFunctions } from './lateral.ts';
import { filtersOn, filtersThrough, joinConditions } from './pruning.ts';
import { sampled } from './sample.ts';
import { scan } from './scan.ts';
import { functionSource, headings, subquerySource, valuesSelect } from './sources.ts';

/** The rows at one step of a query: after FROM and WHERE, after grouping, after windows, and so on. */
export interface Stage {
  readonly scope: Scope;
  order(): readonly Ordering[];
  /** Renders everything that follows the select list, starting with FROM if there is one. */
  render(): Sql;
}

/**
 * Compiles FROM and WHERE. `base` is the query's scope without its columns, and `outer` holds the enclosing query's
 * filters on its result.
 */
export function fromStage(query: Query, base: Omit<Scope, 'column'>, outer: readonly Filter[]): Stage {
  const filters = (index: number): Filter[] => {
    const conditions = query.jointree.fromlist.flatMap((node) => joinConditions(index, node) ?? []);
    const own = [query.jointree.quals, ...conditions]
      .flatMap((quals) => termsOf(quals, 'and'))
      .flatMap((term) => filtersOn(index, term, scope));
    return [...own, ...filtersThrough(query, index, outer)];
  };
  const source = memoize((index: number) => entrySource(query, index, scope, filters(index)));
  const scope: Scope = {
    ...base,
    column(index: number, attribute: number): Value {
      const entry = at(query.rtable, index - 1);
      if (entry.rtekind !== RteKind.join) return source(index).column(attribute);
      if (attribute === 0) throw new Unsupported('the whole row of a join');
      // The merged column of FULL JOIN … USING is a COALESCE, whose fingerprint is made of those of its operands.
      const merged = at(entry.joinaliasvars, attribute - 1);
      const value = compile(merged, scope);
      if (!hasEqualButDistinctValues(value)) return value;
      return { ...withSql(value, value.sql), fingerprint: () => compile(merged, withFingerprints(scope)).sql };
    },
  };

  const sources: RowSource[] = [];
  const item = (node: FromItem): (() => Sql) => {
    if (node.kind === 'RANGETBLREF') {
      sources.push(source(node.rtindex));
      return source(node.rtindex).render;
    }
    const [left, right] = [item(node.larg), item(node.rarg)];
    const join = joinOf(query, node, scope, (within) => condition(node.quals, within) ?? sql`true`);
    const isOuter = node.jointype === JoinType.left;
    const isUnconditional = (isOuter || node.jointype === JoinType.inner) && isAlwaysTrue(node.quals, scope);
    return () => {
      const before = filtered(left(), node.rarg);
      const combined = isUnconditional ? renderAfter(before, node.rarg, isOuter) : undefined;
      return combined ?? join(before, isolateLateralJoin(query, node.rarg, scope, right()));
    };
  };
  const renderAfter = (before: Sql, node: FromItem, isOuter: boolean): Sql | undefined =>
    node.kind === 'RANGETBLREF' ? source(node.rtindex).renderAfter?.(before, isOuter) : undefined;
  const items = query.jointree.fromlist.map((node) => ({ node, render: item(node) }));
  const renderItems = (): Sql | undefined =>
    items.reduce<Sql | undefined>((earlier, { node, render }) => {
      if (!earlier) return render();
      const before = filtered(earlier, node);
      return renderAfter(before, node, false) ?? sql`${before}, ${isolateLateralJoin(query, node, scope, render())}`;
    }, undefined);
  const reached = base.parent?.reached;
  const quals = sources.length > 1 ? withImpliedFilters(query, scope) : query.jointree.quals;
  const early = termsBeforeFunctions(query, reached ? [] : termsOf(quals, 'and'));
  const earlyTests = new Map([...early].map(([node, terms]) => [node, condition(junction('and', terms), scope)]));
  const filtered = (before: Sql, next: FromItem): Sql => {
    const test = earlyTests.get(next);
    return test ? sql`(SELECT * FROM ${before} WHERE ${test}) ${scope.context.name('t')}` : before;
  };
  const moved = new Set([...early.values()].flat());
  const late =
    moved.size > 0
      ? junction(
          'and',
          termsOf(quals, 'and').filter((term) => !moved.has(term)),
        )
      : quals;
  const own = condition(late, reached ? scope : { ...scope, semiJoins: semiJoinsOf(query) });
  // The CASE stops DuckDB from evaluating the condition in rows that are not reached. With several FROM items it would
  // also hide the join conditions, so a plain AND is used there.
  const guarded =
    reached && own && (sources.length > 1 ? all([reached, own]) : sql`CASE WHEN ${reached} THEN ${own} END`);
  const where = guarded ?? reached ?? own;
  return {
    scope,
    order: () => sources.flatMap((each) => each.order()),
    render: () => sql`${clause('FROM', renderItems())}${clause('WHERE', where)}`,
  };
}

function isAlwaysTrue(node: Expr | null, scope: Scope): boolean {
  return node === null || (node.kind === 'CONST' && compile(node, scope).constant === 't');
}

/** Compiles a WHERE, ON or HAVING clause, in which a null result counts as false. */
export function condition(node: Expr | null, scope: Scope): Sql | undefined {
  const terms = (term: Expr): Expr[] =>
    term.kind === 'BOOLEXPR' && term.boolop !== 'not' ? [term, ...term.args.flatMap(terms)] : [term];
  return node ? compile(node, { ...scope, conditions: new Set(terms(node)) }).sql : undefined;
}

/** A table, less the rows that its policies hide. */
function tableSource(entry: RelationEntry, index: number, scope: Scope, filters: readonly Filter[]): RowSource {
  const policies = (entry.securityQuals ?? []).flatMap((policy) => termsOf(policy, 'and'));
  const table = scan(scope.context, entry, [...filters, ...policies.flatMap((term) => filtersOn(index, term, scope))]);
  const rows = entry.tablesample ? sampled(table, entry.tablesample, scope) : table;
  if (policies.length === 0) return rows;
  const policy = condition(junction('and', policies), {
    ...scope,
    column: (_entry, attribute) => rows.column(attribute),
  });
  return behindBarrier(rows, filters, scope, policy);
}

function entrySource(query: Query, index: number, scope: Scope, filters: readonly Filter[]): RowSource {
  const { context } = scope;
  const entry = at(query.rtable, index - 1);
  const names = entry.eref.colnames;
  switch (entry.rtekind) {
    case RteKind.relation:
      return tableSource(entry, index, scope, filters);
    case RteKind.subquery: {
      const select = scope.subquery(entry.subquery, scope, filters);
      const rows = subquerySource(context, select, headings(names, entry.subquery));
      return entry.security_barrier ? behindBarrier(rows, filters, scope) : rows;
    }
    case RteKind.cte:
      return ancestor(scope, entry.ctelevelsup).cte(String(entry.ctename), names);
    case RteKind.values:
      return subquerySource(context, valuesSelect(entry, scope), headings(names));
    case RteKind.function:
      return functionSource(entry, scope);
    default:
      throw new Unsupported('XMLTABLE and JSON_TABLE');
  }
}
