/**
 * Pushes down what it can of a FROM clause that DuckDB cannot run as a whole. The items that conditions connect become
 * one subquery, together with those conditions. If only `xmlexists` lacks a translation:
 *
 *     FROM a JOIN b ON a.k = b.k, XMLTABLE(… a.doc …) x WHERE b.day > $1 AND xmlexists(… b.doc …)
 *     DuckDB    SELECT a.doc, b.doc FROM a, b WHERE a.k = b.k AND b.day > $1
 *     Postgres  FROM those rows, XMLTABLE(… c1 …) x WHERE xmlexists(… c2 …)
 */

import { type Expr, type FromItem, type JoinExpr, JoinType, type Query, RteKind } from '../../compiler/tree/nodes.ts';
import { termsOf } from '../../compiler/tree/search.ts';
import { at, required } from '../../compiler/unsupported.ts';
import { conjunction, entryReference, nullingIndexes, selectOf } from './build.ts';
import { hasSubLink } from './contents.ts';
import { entriesWhere, permissionsOf, withoutEntries, withPermissions } from './entries.ts';
import { innerJoined, joinIndex } from './flatten.ts';
import { isOwnColumn, ownColumns, rewrite } from './levels.ts';
import { Outputs } from './outputs.ts';
import type { Candidate, Subqueries } from './subqueries.ts';

/** Some FROM items and conditions that DuckDB can run together. */
interface ItemGroup {
  readonly items: readonly FromItem[];
  readonly terms: readonly Expr[];
  /** The range table indexes of the items and of all that is inside them. */
  readonly indexes: ReadonlySet<number>;
  readonly readsTable: boolean;
}

export interface FromOptions {
  /** Each subquery may read only one table, and may have no subquery of its own. */
  readonly scansOnly: boolean;
  /** Postgres evaluates this FROM clause again and again: for each outer row, or for each step of a recursion. */
  readonly isRescanned: boolean;
}

export function pushFromItems(query: Query, subqueries: Subqueries, options: FromOptions): Query {
  return new FromClause(query, subqueries, options).push();
}

class FromClause {
  /** The groups that are pushed down. Their FROM items follow those of the query in the range table. */
  private readonly groups: ItemGroup[] = [];
  private readonly pushedTerms = new Set<Expr>();

  constructor(
    private readonly query: Query,
    private readonly subqueries: Subqueries,
    private readonly options: FromOptions,
  ) {}

  push(): Query {
    const { query, subqueries } = this;
    const jointree = this.divide(query.jointree.fromlist, termsOf(query.jointree.quals, 'and'), []);
    if (this.groups.length === 0) return query;
    const moved = new Set(this.groups.flatMap(({ indexes }) => [...indexes]));
    let top = withoutEntries({ ...query, hasSubLinks: true, jointree }, moved);
    const entries = this.groups.map((group, position) => {
      const outputs = new Outputs(query.rtable.length + position + 1, subqueries.catalog);
      top = readThrough(top, group.indexes, outputs);
      const candidate = required(this.examine(group, outputs));
      top = {
        ...top,
        cteList: top.cteList.filter(({ ctename }) => !candidate.ctes.some((cte) => cte.ctename === ctename)),
      };
      return subqueries.push(candidate);
    });
    return { ...top, rtable: [...top.rtable, ...entries] };
  }

  /** Returns what is left of some items and their conditions. The `outer` conditions may be applied to them as well. */
  private divide(fromlist: readonly FromItem[], own: readonly Expr[], outer: readonly Expr[]): Query['jointree'] {
    const { items, terms: joinTerms } = innerJoined(this.query, fromlist);
    const terms = [...joinTerms, ...own];
    const available = [...terms, ...outer].filter((term) => !this.pushedTerms.has(term));
    const groups = this.group(items, available);
    for (const term of groups.flatMap((group) => group.terms)) this.pushedTerms.add(term);

    const left = items.flatMap((item): FromItem[] => {
      const group = groups.find((each) => each.items.includes(item));
      if (!group) return [item.kind === 'JOINEXPR' ? this.divideJoin(item, available) : item];
      if (this.groups.includes(group)) return [];
      this.groups.push(group);
      return [entryReference(this.query.rtable.length + this.groups.length)];
    });
    return { kind: 'FROMEXPR', fromlist: left, quals: this.remaining(terms) };
  }

  /** A condition above an outer join may filter its preserved side, and its ON clause may filter its nullable side. */
  private divideJoin(join: JoinExpr, outer: readonly Expr[]): JoinExpr {
    const on = termsOf(join.quals, 'and');
    const side = (item: FromItem, preserving: number, nulling: number): FromItem => {
      const applies = (kind: number): boolean => join.jointype === JoinType.inner || join.jointype === kind;
      const terms = [...(applies(nulling) ? on : []), ...(applies(preserving) ? outer : [])];
      // Postgres's planner takes a FROM clause wherever it takes an item.
      return this.divide([item], [], terms) as unknown as FromItem;
    };
    const larg = side(join.larg, JoinType.left, JoinType.right);
    const rarg = side(join.rarg, JoinType.right, JoinType.left);
    return { ...join, larg, rarg, quals: this.remaining(on) };
  }

  private remaining(terms: readonly Expr[]): Expr | null {
    return conjunction(terms.filter((term) => !this.pushedTerms.has(term)));
  }

  /** Starts a group with each item, and lets each LATERAL reference and each condition merge the groups that it reads. */
  private group(items: readonly FromItem[], terms: readonly Expr[]): ItemGroup[] {
    let groups: ItemGroup[] = [];
    const extend = (reads: readonly number[], newItems: readonly FromItem[], newTerms: readonly Expr[]): void => {
      const merged = groups.filter(({ indexes }) => reads.some((index) => indexes.has(index)));
      const members = items.filter(
        (item) => newItems.includes(item) || merged.some((each) => each.items.includes(item)),
      );
      const indexes = new Set(members.flatMap(indexesIn));
      if (members.length === 0 || !reads.every((index) => indexes.has(index))) return;
      const conditions = terms.filter(
        (term) => newTerms.includes(term) || merged.some((each) => each.terms.includes(term)),
      );
      const group = { items: members, terms: conditions, indexes, readsTable: false };
      const candidate = this.isAllowed(group) ? this.tryGroup(group) : undefined;
      if (!candidate) return;
      groups = [...groups.filter((each) => !merged.includes(each)), { ...group, readsTable: candidate.readsTable }];
    };
    const itemsRead = (roots: Parameters<typeof ownColumns>[0]): number[] =>
      ownColumns(roots).map(({ varno }) => varno);
    for (const item of items) {
      extend(itemsRead([item, ...indexesIn(item).map((index) => at(this.query.rtable, index - 1))]), [item], []);
    }
    for (const term of terms) extend(itemsRead([term]), [], [term]);
    // A whole table that is read again and again is better copied, since a copy has the table's indexes.
    const isBetterCopied = (group: ItemGroup): boolean =>
      this.options.isRescanned && this.isOneTable(group) && group.terms.length === 0;
    return groups.filter((group) => group.readsTable && !isBetterCopied(group));
  }

  private isAllowed(group: ItemGroup): boolean {
    return !this.options.scansOnly || (this.isOneTable(group) && !group.terms.some(hasSubLink));
  }

  private isOneTable({ indexes }: ItemGroup): boolean {
    return (
      indexes.size === 1 && [...indexes].every((index) => at(this.query.rtable, index - 1).rtekind === RteKind.relation)
    );
  }

  /** The test asks for every column that the query mentions, since it is not yet known which conditions stay behind. */
  private tryGroup(group: ItemGroup): Candidate | undefined {
    const outputs = new Outputs(0, this.subqueries.catalog);
    readThrough(withoutEntries(this.query, group.indexes), group.indexes, outputs);
    return this.examine(group, outputs);
  }

  private examine({ items, terms, indexes }: ItemGroup, { targetList }: Outputs): Candidate | undefined {
    const { query } = this;
    const jointree = { ...query.jointree, fromlist: items, quals: conjunction(terms) };
    const part = { ...selectOf([]), hasSubLinks: query.hasSubLinks, rtable: query.rtable, jointree, targetList };
    const others = entriesWhere(query, (_entry, index) => !indexes.has(index));
    return this.subqueries.examine(withoutEntries(withPermissions(part, permissionsOf(query)), others), query);
  }
}

/** Makes a query read the columns of some FROM items from a pushed subquery instead. */
function readThrough(query: Query, indexes: ReadonlySet<number>, outputs: Outputs): Query {
  return rewrite(query, (node, depth) => {
    if (!isOwnColumn(node, depth) || !indexes.has(node.varno)) return undefined;
    const nulling = nullingIndexes(node).filter((index) => !indexes.has(index));
    return outputs.read({ ...node, varlevelsup: 0 }, { depth, nulling });
  });
}

function indexesIn(item: FromItem): number[] {
  return item.kind === 'JOINEXPR'
    ? [...indexesIn(item.larg), ...indexesIn(item.rarg), joinIndex(item)]
    : [item.rtindex];
}
