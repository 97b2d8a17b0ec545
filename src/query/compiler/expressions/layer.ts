import type { Context } from '../context.ts';
import { type Sql, sql } from '../sql.ts';
import { hasEqualButDistinctValues } from '../values/form.ts';
import { type ComputedColumns, computedColumnsOf } from '../values/precomputed.ts';
import { type Value, withSql } from '../values/value.ts';
import type { Ordering, Scope } from './scope.ts';

/**
 * The select list of a subquery in FROM. It starts empty and grows as the enclosing query asks for values, so it must
 * be rendered last. For example, `export` of `a + b` adds `a + b AS c7` to the list and returns the value `c7`.
 */
export class Layer {
  readonly alias: Sql;
  private readonly items: Sql[] = [];
  private readonly names = new Map<string, Sql>();

  constructor(private readonly context: Context) {
    this.alias = context.name('t');
  }

  /** Adds an expression and returns its column's name, which no other column of the statement has. */
  add(expression: Sql): Sql {
    return this.names.get(expression.text) ?? this.addAnew(expression);
  }

  /** Adds a column of its own, even if another has the same expression. */
  addAnew(expression: Sql): Sql {
    const name = this.context.name('c');
    this.items.push(sql`${expression} AS ${name}`);
    if (!expression.volatile) this.names.set(expression.text, name);
    return name;
  }

  /** Adds a value to the list, and returns it as the enclosing query sees it. */
  export(value: Value): Value {
    const { type, form, text } = value;
    const listColumn = (): Sql => this.add(sql`[true]`);
    if (hasEqualButDistinctValues(value)) {
      const fingerprint = (): Sql => this.add(text?.() ?? sql`CAST(${value} AS VARCHAR)`);
      return {
        ...withSql(value, this.add(value.sql)),
        text: text && (() => this.add(text())),
        fingerprint,
        listColumn,
      };
    }
    if (!text) return { ...this.exportColumn(value), listColumn };
    // Often only the value or only its text is needed, and either may be long, so each is added on first use.
    const add = (expression: Sql): Sql => this.add(expression);
    return {
      type,
      form,
      get sql() {
        return add(value.sql);
      },
      text: () => add(text()),
      listColumn,
    };
  }

  /** A table's column takes along the computed columns that the enclosing query asks for. */
  private exportColumn(value: Value): Value {
    const exported = withSql(value, this.add(value.sql));
    const inner = computedColumnsOf(value);
    if (!inner) return exported;
    const find: ComputedColumns['find'] = (computation, replaces) => {
      const column = inner.find(computation, replaces);
      return column && this.add(column);
    };
    return { ...exported, computedColumns: { of: exported.sql, find } };
  }

  /** A scope for the enclosing query, in which each name that is used adds a column to this list. */
  exportScope(scope: Scope): Scope {
    const through = <Node>(inner: ((node: Node) => Value) | undefined): typeof inner =>
      inner && ((node) => this.export(inner(node)));
    return {
      ...scope,
      column: (entry, attribute) => this.export(scope.column(entry, attribute)),
      aggregate: through(scope.aggregate),
      window: through(scope.window),
      element: through(scope.element),
    };
  }

  exportOrder(order: readonly Ordering[]): Ordering[] {
    return order.map((item) => ({ ...item, key: this.add(item.key) }));
  }

  isEmpty(): boolean {
    return this.items.length === 0;
  }

  list(): Sql {
    return this.isEmpty() ? sql`true` : sql`${this.items}`;
  }
}
