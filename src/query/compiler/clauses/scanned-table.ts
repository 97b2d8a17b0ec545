import { deletesOf, liveRows } from '../../../replica/deletes.ts';
import type { ReplicaFile } from '../../../replica/version.ts';
import type { StoredType } from '../../../types/stored.ts';
import type { Attribute, Relation, Type } from '../../catalog/catalog.ts';
import type { Context, StoredColumn, StoredTable } from '../context.ts';
import type { Filter } from '../expressions/scope.ts';
import { clause, join, raw, type Sql, sql } from '../sql.ts';
import type { CachedRelation, ComputedColumn } from '../table-reads.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { decimal, declaredSize } from '../values/decimal.ts';
import { asText, duckType, type Form, hasNativeType, isString, native, type Shape } from '../values/form.ts';
import { typed, type Value, withSql } from '../values/value.ts';
import { Ctids } from './ctid.ts';
import { deletedRows, fieldName, type ParquetSource, readFiles, readLiveRows, schemaOf } from './parquet-reader.ts';

const rowPosition = raw('row_position');

/** One stored table of a scan, and what the query reads from it. */
export class ScannedTable {
  files: readonly ReplicaFile[];
  /** This table's expression for each column that the scan returns. */
  readonly selected: Sql[] = [];
  /** The DuckDB type of each stored column that is read, by field id. */
  readonly fields = new Map<number, Sql>();
  readonly table: StoredTable;
  /** Set if the rows are read from the table cache, and not from the files. */
  readonly cached: CachedRelation | undefined;
  /** The names of the cache's computed columns that are read. */
  readonly computedNames = new Set<string>();
  /** Whether the query reads `ctid`, for which the reader must supply each row's position. */
  readsCtid = false;
  private knownCtids: Ctids | undefined;

  constructor(
    readonly context: Context,
    readonly relation: Relation,
    private readonly filters: readonly Filter[],
  ) {
    this.table = context.environment.table(relation);
    this.files = this.table.files;
    this.cached = this.table.key ? context.environment.cached?.get(this.table.key) : undefined;
  }

  /** The number of live rows in the files that remain after pruning. A table without columns has rows but no files. */
  rows(): number {
    return this.table.files.length === 0
      ? this.table.rows
      : this.files.reduce((sum, file) => sum + liveRows(this.table, file), 0);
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
    const name = fieldName(fieldId);
    // A smallint is stored in 32 bits. If the reader made that cast, it would fail on the Bloom filter of a join.
    const isWidened = shape.type.name === 'int2';
    this.fields.set(fieldId, isWidened ? sql`INTEGER` : duckType(shape));
    return withSql(shape, isWidened ? sql`CAST(${name} AS SMALLINT)` : name);
  }

  /** Notes that a computed column could take the place of `replaces`, and returns it if the table cache has it. */
  computed(column: ComputedColumn, replaces: Sql): Sql | undefined {
    if (this.table.key) this.context.reads.noteWish(this.table.key, column, replaces);
    if (!this.cached?.columns.has(column.name) || this.isEmpty()) return undefined;
    this.computedNames.add(column.name);
    return raw(column.name);
  }

  get ctids(): Ctids {
    this.knownCtids ??= new Ctids(this.table, this.filters);
    return this.knownCtids;
  }

  ctid(): Value {
    if (this.table.query) throw new Unsupported('the ctid of a table of init.sql');
    this.readsCtid = true;
    // Only the files know where a row lies.
    if (this.table.key) this.context.reads.noteUncacheable(this.table.key);
    return typed(this.context, 'tid', this.ctids.at(rowPosition));
  }
}

/** The union of the rows of several tables. Those that are stored alike, as partitions often are, share one reader. */
export function readTables(members: readonly ScannedTable[]): Sql {
  const groups = new Map<string, ScannedTable[]>();
  for (const member of members) {
    const { context, table, fields } = member;
    if (table.key && fields.size > 0 && !member.isEmpty())
      context.reads.noteScan(table.key, member.rows(), fields.keys());
    // Positions count within one table, so a member whose ctid is read has a reader to itself, as a cached one has.
    const isAlone = member.readsCtid || member.cached !== undefined;
    const key = isAlone ? String(member.relation.id) : sql`${member.selected} ${schemaOf(fields)}`.text;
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
  const { context, ctids, fields, files } = member;
  if (fields.size === 0) return positionsAlone(member);
  const select = (position: Sql): Sql =>
    sql`SELECT ${[...fields.keys()].map(fieldName)}, ${position} AS ${rowPosition}`;
  if (member.rows() === 0) return sql`(${select(sql`CAST(NULL AS BIGINT)`)} FROM ${reader([member])})`;
  const selects = ctids.split(files).map((part) => {
    const source = { ...sourceOf([member]), files: part.files };
    const position = ctids.positionIn(part.files, sql`file_index`, sql`file_row_number`);
    return sql`${select(position)} FROM ${readFiles(source)}${clause('WHERE', part.condition)}`;
  });
  return shielded(context, sourceOf([member]), sql`(${join(selects, ' UNION ALL ')})`);
}

/**
 * Lists the positions of the live rows without opening a data file. Skipped files inside the span do no harm, since the
 * query still tests every row.
 */
function positionsAlone(member: ScannedTable): Sql {
  const { context, ctids, files } = member;
  const positions = sql`(SELECT range AS ${rowPosition} FROM range(${ctids.span(files)}))`;
  const deleted = deletedRows(sourceOf([member]));
  if (!deleted) return positions;
  const position = ctids.positionIn(files, sql`deleted_file`, sql`deleted_row`);
  const live = sql`(SELECT ${rowPosition} FROM ${positions} ANTI JOIN ${deleted} ON ${rowPosition} = ${position})`;
  return shielded(context, sourceOf([member]), live);
}

function reader(group: readonly ScannedTable[]): Sql {
  const { context, table, fields, cached } = at(group, 0);
  const rows = group.reduce((sum, member) => sum + member.rows(), 0);
  if (table.query) return sql`(${table.query})`;
  if (fields.size === 0) return sql`range(${rows})`;
  if (cached && rows > 0) return cachedReader(cached, at(group, 0));
  if (rows === 0) {
    return sql`(SELECT ${[...fields].map(([id, type]) => sql`CAST(NULL AS ${type}) AS ${fieldName(id)}`)} WHERE false)`;
  }
  const source = sourceOf(group);
  return shielded(context, source, readLiveRows(source));
}

function cachedReader({ name, columns }: CachedRelation, { fields, computedNames }: ScannedTable): Sql {
  const stored = [...fields].map(
    ([id, type]) => sql`CAST(${raw(required(columns.get(fieldName(id).text)))} AS ${type}) AS ${fieldName(id)}`,
  );
  return sql`(SELECT ${[...stored, ...[...computedNames].map(raw)]} FROM ${raw(name)})`;
}

function sourceOf(group: readonly ScannedTable[]): ParquetSource {
  const { context, fields } = at(group, 0);
  return {
    files: group.flatMap(({ files }) => files),
    deletes: group.flatMap(({ table, files }) => deletesOf(table, files)),
    fields,
    path: context.environment.path,
  };
}

/**
 * DuckDB tests a query's conditions before it leaves out the deleted rows, which is faster. But `1 / n > 0` then fails
 * on a deleted row whose `n` is 0. After such an error, an OFFSET keeps the conditions above the anti-join.
 */
function shielded(context: Context, { deletes }: ParquetSource, rows: Sql): Sql {
  return deletes.length === 0 || context.assumes('harmless') ? rows : sql`(FROM ${rows} OFFSET 0)`;
}

function storedForm(type: Type, stored: StoredType, column: StoredColumn): Form {
  if (stored.kind === 'list') {
    const element = required(type.element).base;
    return { kind: 'list', element: { type: element, form: storedForm(element, stored.element, column) } };
  }
  if (stored.kind === 'decimal') return decimal(stored.precision, stored.scale, column.mixedScale ?? false);
  return isString(type) || (stored.kind !== 'string' && hasNativeType(type)) ? native : asText;
}
