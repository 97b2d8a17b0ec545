import type { Catalog } from '../../catalog/catalog.ts';
import type { Expr, TargetEntry } from '../../compiler/tree/nodes.ts';
import { writeNode } from '../../compiler/tree/writer.ts';
import { column, nulledBy, relabel, target, unusedValue, type ValueType } from './build.ts';
import { valueTypeOf } from './types.ts';

/** The select list of a pushed subquery. It grows as the rest of the query asks for values. */
export class Outputs {
  private readonly entries: TargetEntry[] = [];
  private readonly numbers = new Map<string, number>();

  /** `index` is that of the FROM item through which the rest of the query reads the subquery. */
  constructor(
    readonly index: number,
    private readonly catalog: Catalog,
  ) {}

  /** A row needs at least one column. */
  get targetList(): readonly TargetEntry[] {
    return this.entries.length > 0 ? this.entries : [target(unusedValue, 1)];
  }

  /**
   * Adds a value, and returns the expression that reads it.
   * - `depth` is how far below the query that expression stands.
   * - `nulling` has the outer joins between the subquery and the expression.
   * - `key` is the `ressortgroupref` by which the subquery sorts or groups by the value.
   */
  read(value: Expr, { depth = 0, nulling = [] as readonly number[], key = 0 } = {}): Expr {
    const identity = `${key} ${value.kind === 'VAR' ? [value.varlevelsup, value.varno, value.varattno] : writeNode(value)}`;
    if (!this.numbers.has(identity)) {
      this.entries.push(target(value, this.entries.length + 1, key));
      this.numbers.set(identity, this.entries.length);
    }
    const type = valueTypeOf(this.catalog, value);
    const received = receivedType(type, this.catalog);
    const variable = nulledBy(column(this.index, this.numbers.get(identity) as number, received, depth), nulling);
    return type.id === received.id && type.modifier < 0 ? variable : relabel(variable, type);
  }
}

/** A value is received without its domain or its modifier, since an archived row or an outer join may break either. */
export function receivedType(type: ValueType, catalog: Catalog): ValueType {
  return { id: catalog.type(type.id).base.id, modifier: -1, collation: type.collation };
}
