import { memoize } from '../../../collections/memoize.ts';
import { type Attribute, family, type Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { Layer } from '../expressions/layer.ts';
import type { Filter, RowSource } from '../expressions/scope.ts';
import { type Sql, sql } from '../sql.ts';
import { ctidColumn, type RelationEntry, tableOidColumn } from '../tree/nodes.ts';
import { at, required, Unsupported } from '../unsupported.ts';
import { rowOf } from '../values/composites.ts';
import { constant, decode, decodeList } from '../values/decode.ts';
import { native } from '../values/form.ts';
import { commonShape, unify } from '../values/unify.ts';
import { type Value, withSql } from '../values/value.ts';
import { computedColumnFinder } from './computed-columns.ts';
import { pruningQuery } from './pruning.ts';
import { readTables, ScannedTable } from './scanned-table.ts';

/** Scans a table, together with its partitions and inheritance children unless the query says ONLY. */
export function scan(
  context: Context,
  entry: Pick<RelationEntry, 'relid' | 'inh'>,
  filters: readonly Filter[] = [],
): RowSource {
  const relation = context.catalog.relation(entry.relid);
  if (!relation) throw new Unsupported('a query of both system catalogs and synced tables');
  const attributes = required(relation.rowType.attributes);
  const attribute = (number: number): Attribute => required(attributes.find((each) => each.number === number));

  const all = (entry.inh ? family(relation, context.catalog) : [relation]).map(
    (each) => new ScannedTable(context, each, filters),
  );
  const nonEmpty = all.filter((member) => !member.isEmpty());
  prune(context, nonEmpty, filters, attribute);
  const kept = nonEmpty.filter((member) => !member.isEmpty());
  const members = kept.length > 0 ? kept : [nonEmpty[0] ?? at(all, 0)];

  const names: Sql[] = [];
  const select = (expressions: readonly Sql[]): Sql => {
    for (const [index, member] of members.entries()) member.selected.push(at(expressions, index));
    const name = context.name('c');
    names.push(name);
    return name;
  };
  const read = (type: Type, fromMember: (member: ScannedTable) => Value): Value => {
    const values = unify(context, members.map(fromMember));
    const name = select(values.map((each) => each.sql));
    const value = withSql(at(values, 0), name);
    // Of the types that are stored as text, only intervals, money and tids have a better form.
    if (value.form.kind === 'text' && ['interval', 'money', 'tid'].includes(type.name))
      return decode(context, type, name);
    const element = type.element?.base;
    return element && ['interval', 'money'].includes(element.name) && value.form.kind === 'list'
      ? decodeList(context, type, element, name)
      : value;
  };
  const stored = (wanted: Attribute): Value => {
    const value = read(wanted.type.base, (member) => member.column(wanted));
    if (value.type.name !== 'jsonb') return value;
    const find = computedColumnFinder(context, members, wanted, select);
    return { ...value, computedColumns: { of: value.sql, find } };
  };
  const column = memoize((number: number): Value => {
    const oid = context.type('oid');
    if (number > 0) return stored(attribute(number));
    if (number === tableOidColumn) return read(oid, (member) => constant(context, oid, String(member.relation.id)));
    if (number === ctidColumn) return read(context.type('tid'), (member) => member.ctid());
    if (number < 0) throw new Unsupported('the system columns xmin, xmax, cmin and cmax');
    return rowOf(
      relation.rowType,
      attributes.map(({ number, name, collation }) => ({ ...column(number), name, collation })),
    );
  });

  const layer = new Layer(context);
  return {
    column: (number) => layer.export(column(number)),
    order: () => [],
    render() {
      const rows = sql`(${readTables(members)}) ${context.name('t')}(${[...names, context.name('c')]})`;
      return sql`(SELECT ${layer.list()} FROM ${rows}) ${layer.alias}`;
    },
  };
}

/** Drops the files whose bounds rule them out. */
function prune(
  context: Context,
  members: readonly ScannedTable[],
  filters: readonly Filter[],
  attribute: (number: number) => Attribute,
): void {
  const files = members.flatMap((member) => member.files.map((file) => ({ member, file })));
  if (files.length < 2) return;
  const bounded = filters.map((filter) => {
    const summaries = files.map(({ member, file }) => {
      if (filter.attribute === ctidColumn)
        return { type: context.type('tid'), form: native, summary: member.ctids.bounds(file) };
      const { fieldId, shape } = member.describe(attribute(filter.attribute));
      return { ...shape, summary: file.summaries[fieldId] };
    });
    return { filter, shape: commonShape(context, summaries), summaries };
  });
  const query = pruningQuery(context, bounded);
  const numbers = query && context.environment.answer(query);
  if (!numbers) return;
  const kept = new Set(numbers.map((number) => at(files, Number(number)).file));
  for (const member of members) member.files = member.files.filter((file) => kept.has(file));
}
