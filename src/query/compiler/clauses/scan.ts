import type { ReplicaColumn } from '../../../replica/version.ts';
import type { StoredType } from '../../../types/stored.ts';
import type { Context, StoredTable } from '../context.ts';
import { type Attribute, family, type Relation, type Type } from '../dictionary.ts';
import { Layer } from '../expressions/layer.ts';
import type { Source } from '../expressions/scope.ts';
import { join, literal, raw, type Sql, sql } from '../sql.ts';
import type { RelationEntry } from '../tree/nodes.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { decimal } from '../values/decimal.ts';
import { constant, decode, decodeList } from '../values/decode.ts';
import { unify } from '../values/unify.ts';
import { asText, duckType, type Form, hasTwin, isString, like, native, rowOf, type Value } from '../values/value.ts';

const tableOid = -6;

/** A table's files, with those of its partitions and children. */
export function scan(context: Context, entry: Pick<RelationEntry, 'relid' | 'inh' | 'tablesample'>): Source {
  const relation = context.dictionary.relation(entry.relid);
  if (!relation) throw new Unsupported('reading system catalogs together with synced tables');
  if (entry.tablesample) throw new Unsupported('TABLESAMPLE');
  const stored = entry.inh ? family(relation, context.dictionary) : [relation];
  const all = stored.map((each) => new Member(context, each));
  const members = all.some(({ table }) => table.rows > 0) ? all.filter(({ table }) => table.rows > 0) : [at(all, 0)];
  const attributes = required(relation.rowType.attributes);

  const layer = new Layer(context);
  const names: Sql[] = [];
  const selected = members.map((): Sql[] => []);
  const read = (type: Type, fromMember: (member: Member) => Value): Value => {
    const values = unify(context, members.map(fromMember));
    const name = context.name('c');
    names.push(name);
    for (const [index, list] of selected.entries()) list.push(at(values, index).sql);
    const value = like(at(values, 0), name);
    // Intervals are stored as text, and nothing else that is has a better form.
    if (type.name === 'interval') return decode(context, type, name);
    return type.element?.base.name === 'interval' && value.form.kind === 'list'
      ? decodeList(context, type, type.element.base, name)
      : value;
  };
  const columns = new Map<number, Value>();
  const column = (attribute: Attribute): Value => {
    const value = columns.get(attribute.number) ?? read(attribute.type.base, (member) => member.column(attribute));
    columns.set(attribute.number, value);
    return value;
  };
  const value = (number: number): Value => {
    if (number === tableOid) {
      return read(context.type('oid'), (member) => constant(context, context.type('oid'), String(member.relation.id)));
    }
    if (number > 0) return column(required(attributes.find((attribute) => attribute.number === number)));
    if (number < 0) throw new Unsupported('system columns such as ctid and xmin');
    return rowOf(
      relation.rowType,
      attributes.map((each) => ({ ...column(each), name: each.name, collation: each.collation })),
    );
  };

  return {
    column: (number) => layer.export(value(number)),
    order: () => [],
    render() {
      const parts = members.map((member, index) => ({ member, list: sql`${[...at(selected, index), sql`true`]}` }));
      const rows = join(merged(parts), ' UNION ALL ');
      return sql`(SELECT ${layer.list()} FROM (${rows}) ${context.name('t')}(${[...names, context.name('c')]})) ${layer.alias}`;
    },
  };
}

/** Partitions that are stored alike are read by one scan. */
function merged(parts: readonly { member: Member; list: Sql }[]): Sql[] {
  const groups = new Map<string, { list: Sql; members: Member[] }>();
  for (const { member, list } of parts) {
    const key = sql`${list} ${member.schema()}`.text;
    if (!groups.get(key)?.members.push(member)) groups.set(key, { list, members: [member] });
  }
  return [...groups.values()].map(({ list, members }) => {
    const first = at(members, 0);
    const paths = members.flatMap(({ table }) => table.paths).map((path) => literal(path.replace(/[*?[]/g, '[$&]')));
    const rows = members.reduce((sum, { table }) => sum + table.rows, 0);
    if (first.fields.size === 0) return sql`SELECT ${list} FROM range(${rows})`;
    if (paths.length === 0) return sql`SELECT ${list} FROM (SELECT ${first.nulls()} WHERE false)`;
    return sql`SELECT ${list} FROM read_parquet([${paths}], schema = ${first.schema()}, hive_partitioning = false, explicit_cardinality = ${rows})`;
  });
}

/** One stored table, and the fields that the query reads from it. */
class Member {
  readonly fields = new Map<number, Value>();

  readonly table: StoredTable;

  constructor(
    private readonly context: Context,
    readonly relation: Relation,
  ) {
    this.table = context.environment.table(relation);
  }

  column({ name, type, modifier }: Attribute): Value {
    const column = this.context.environment.column(this.relation, name);
    const form = column.trimmed ? trimmed(modifier) : storedForm(type.base, column.stored, column);
    const value = { type: type.base, form, sql: raw(`f${column.fieldId}`) };
    this.fields.set(column.fieldId, value);
    return value;
  }

  /** Columns are found by field id, for their names may differ only in case. */
  schema(): Sql {
    const entries = [...this.fields].map(
      ([id, value]) => sql`${id}: {name: '${value}', type: '${duckType(value)}', default_value: NULL}`,
    );
    return sql`MAP {${entries}}`;
  }

  nulls(): Sql[] {
    return [...this.fields.values()].map((value) => sql`CAST(NULL AS ${duckType(value)}) AS ${value}`);
  }
}

/** A type modifier counts a four-byte header. */
function trimmed(modifier: number): Form {
  return { kind: 'trimmed', width: modifier - 4 };
}

function storedForm(type: Type, stored: StoredType, column: ReplicaColumn): Form {
  if (stored.kind === 'list') {
    const element = required(type.element).base;
    return { kind: 'list', element: { type: element, form: storedForm(element, stored.element, column) } };
  }
  if (stored.kind === 'decimal') return decimal(stored.precision, stored.scale, column.mixedScale ?? false);
  return isString(type) || (stored.kind !== 'string' && hasTwin(type)) ? native : asText;
}
