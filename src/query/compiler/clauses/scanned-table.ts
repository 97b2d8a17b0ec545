import { total } from '../../../collections/total.ts';
import type { ReplicaFile } from '../../../replica/version.ts';
import { quotePath } from '../../../types/quoting.ts';
import type { StoredType } from '../../../types/stored.ts';
import type { Attribute, Relation, Type } from '../../catalog/catalog.ts';
import type { Context, StoredColumn, StoredTable } from '../context.ts';
import type { Filter } from '../expressions/scope.ts';
import { clause, join, raw, type Sql, sql } from '../sql.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { decimal, declaredSize } from '../values/decimal.ts';
import { asText, duckType, type Form, hasNativeType, isString, native, type Shape } from '../values/form.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { Ctids } from './ctid.ts';

const rowPosition = raw('row_position');

/** One stored table of a scan, and what the query reads from it. */
export class ScannedTable {
  files: readonly ReplicaFile[];
  /** This table's expression for each column that the scan returns. */
  readonly selected: Sql[] = [];
  readonly fields = new Map<number, Value>();
  readonly table: StoredTable;
  /** Whether the query reads `ctid`, for which the reader must supply each row's position. */
  readsCtid = false;
  private knownCtids: Ctids | undefined;

  constructor(
    private readonly context: Context,
    readonly relation: Relation,
    private readonly filters: readonly Filter[],
  ) {
    this.table = context.environment.table(relation);
    this.files = this.table.files;
  }

  /** The number of rows in the files that remain after pruning. A table without columns has rows but no files. */
  rows(): number {
    return this.table.files.length === 0 ? this.table.rows : total(this.files, 'rows');
  }

  isEmpty(): boolean {
    return !this.table.query && this.rows() === 0;
  }

  describe({ name, type, modifier }: Attribute): { fieldId: number; shape: Shape } {
    const column = this.table.column(name);
    // The type modifier of `char(n)` is n plus the four bytes of a length header.
    const form: Form = column.trimmed
      ? { kind: 'trimmed', width: modifier - 4 }
      : storedForm(type.base, column.stored, column);
    const size = type.base.name === 'numeric' && form.kind === 'text' ? declaredSize(modifier) : undefined;
    const shape = { type: type.base, form: size ? { kind: 'text' as const, displayScale: size.scale } : form };
    return { fieldId: column.fieldId, shape };
  }

  column(attribute: Attribute): Value {
    const { fieldId, shape } = this.describe(attribute);
    const name = raw(`f${fieldId}`);
    // A smallint is stored in 32 bits. If the reader made that cast, it would fail on the Bloom filter of a join.
    const isWidened = shape.type.name === 'int2';
    this.fields.set(fieldId, isWidened ? typed(this.context, 'int4', name) : withSql(shape, name));
    return withSql(shape, isWidened ? sql`CAST(${name} AS SMALLINT)` : name);
  }

  get ctids(): Ctids {
    this.knownCtids ??= new Ctids(this.table, this.filters);
    return this.knownCtids;
  }

  ctid(): Value {
    if (this.table.query) throw new Unsupported('the ctid of a table of init.sql');
    this.readsCtid = true;
    return typed(this.context, 'tid', this.ctids.at(rowPosition));
  }

  /** Columns are found by field id, for their names may have changed, or differ only in case. */
  schema(): Sql {
    const entries = [...this.fields].map(
      ([id, value]) => sql`${id}: {name: '${value}', type: '${duckType(value)}', default_value: NULL}`,
    );
    return sql`MAP {${entries}}`;
  }

  paths(files = this.files): Sql[] {
    const fieldIds = [...this.fields.keys()];
    return files.map((file) => raw(quotePath(this.context.environment.path(file, fieldIds))));
  }
}

/** The union of the rows of several tables. Those that are stored alike, as partitions often are, share one reader. */
export function readTables(members: readonly ScannedTable[]): Sql {
  const groups = new Map<string, ScannedTable[]>();
  for (const member of members) {
    // Positions count within one table, so a member whose ctid is read has a reader to itself.
    const key = member.readsCtid ? String(member.relation.id) : sql`${member.selected} ${member.schema()}`.text;
    const group = groups.get(key) ?? [];
    group.push(member);
    groups.set(key, group);
  }
  const selects = [...groups.values()].map((group) => {
    const first = at(group, 0);
    return sql`SELECT ${[...first.selected, sql`true`]} FROM ${first.readsCtid ? readerWithPositions(first) : reader(group)}`;
  });
  return join(selects, ' UNION ALL ');
}

function readerWithPositions(member: ScannedTable): Sql {
  const { ctids, fields, files } = member;
  // No file need be opened. Skipped files inside the span do no harm, since the query still tests every row.
  if (fields.size === 0) return sql`(SELECT range AS ${rowPosition} FROM range(${ctids.span(files)}))`;
  const select = (position: Sql): Sql => sql`SELECT ${[...fields.values()]}, ${position} AS ${rowPosition}`;
  if (member.rows() === 0) return sql`(${select(sql`CAST(NULL AS BIGINT)`)} FROM ${reader([member])})`;
  const selects = ctids.split(files).map((part) => {
    const rows = readParquet(member.paths(part.files), member.schema(), total(part.files, 'rows'));
    return sql`${select(ctids.positionIn(part.files))} FROM ${rows}${clause('WHERE', part.condition)}`;
  });
  return sql`(${join(selects, ' UNION ALL ')})`;
}

function reader(group: readonly ScannedTable[]): Sql {
  const first = at(group, 0);
  const rows = group.reduce((sum, member) => sum + member.rows(), 0);
  if (first.table.query) return sql`(${first.table.query})`;
  if (first.fields.size === 0) return sql`range(${rows})`;
  if (rows === 0) {
    return sql`(SELECT ${[...first.fields.values()].map((field) => sql`CAST(NULL AS ${duckType(field)}) AS ${field}`)} WHERE false)`;
  }
  return readParquet(
    group.flatMap((member) => member.paths()),
    first.schema(),
    rows,
  );
}

function readParquet(paths: readonly Sql[], schema: Sql, rows: number): Sql {
  // Given a schema, DuckDB does not read row counts from the files, so it needs `explicit_cardinality` to order joins.
  return sql`read_parquet([${paths}], schema = ${schema},
    explicit_cardinality = ${rows}, hive_partitioning = false)`;
}

function storedForm(type: Type, stored: StoredType, column: StoredColumn): Form {
  if (stored.kind === 'list') {
    const element = required(type.element).base;
    return { kind: 'list', element: { type: element, form: storedForm(element, stored.element, column) } };
  }
  if (stored.kind === 'decimal') return decimal(stored.precision, stored.scale, column.mixedScale ?? false);
  return isString(type) || (stored.kind !== 'string' && hasNativeType(type)) ? native : asText;
}
