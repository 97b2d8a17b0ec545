import type { Context } from '../context.ts';
import { clause, nothing, type Sql, sql } from '../sql.ts';
import type { Query } from '../tree/nodes.ts';
import { isCorrelated } from '../tree/search.ts';
import { someNode } from '../tree/transform.ts';
import { Unsupported } from '../unsupported.ts';
import { BridgeArguments, bridge, collated } from '../values/bridge.ts';
import { remoteRows, spoolSql } from '../values/bridge-call.ts';
import { ifKeyed } from '../values/keys.ts';
import { typed, type Value } from '../values/value.ts';
import type { Aggregation } from './aggregates.ts';
import type { Layer } from './layer.ts';
import { isDescending, orderItems, ordering } from './ordering.ts';
import type { Ordering, Scope } from './scope.ts';

/**
 * Has Postgres compute an aggregate that DuckDB lacks. Each row's arguments are written to a spool file, and DuckDB
 * collects only the offsets of a group's pieces in it. A bridged call then streams those through the aggregate:
 *
 *     DuckDB    list(DISTINCT tarndb_spool(…, {f0: span, f1: the group's key}))
 *     Postgres  (SELECT range_agg(i.a0::int4range) FROM (SELECT tarndb.bridge_group(the offsets), …) i)
 */
export function aggregateByPostgres(context: Context, call: Aggregation, layer: Layer): Value {
  const { routine, direct } = call;
  if (call.sliding) throw new Unsupported(`${routine.name}() of this type over an ordered window`);
  const bridgeArguments = new BridgeArguments(context, 'i');
  const passed = new Map<Value, string>();
  const input = (value: Value, collation: number): string => {
    if (!passed.has(value)) passed.set(value, collated(context, value, collation)(bridgeArguments.pass));
    return passed.get(value) ?? '';
  };

  const order = orderInDuckDB(context, call);
  const sorts = (order ? [] : call.sorts)
    .filter(({ clause }) => clause.sortop !== 0)
    .map(({ clause, value, collation }) => {
      const direction = isDescending(context, clause) ? 'DESC' : 'ASC';
      return `${input(value, collation)} ${direction} NULLS ${clause.nulls_first ? 'FIRST' : 'LAST'}`;
    });
  const orderBy = sorts.length > 0 ? ` ORDER BY ${sorts}` : '';
  const args = call.args.slice(direct?.length).map((arg) => input(arg, call.collation));
  const offsets = typed(context, 'text', spoolGroup(call, bridgeArguments, order ?? [], layer));

  return bridge(context, {
    name: routine.signature ?? routine.name,
    type: call.type,
    remote: (pass) => {
      const prefix = `${call.distinct ? 'DISTINCT ' : ''}${call.variadic ? 'VARIADIC ' : ''}`;
      const rest = direct
        ? `(${direct.map(pass)}) WITHIN GROUP (${orderBy})`
        : `(${prefix}${args.join() || '*'}${orderBy})`;
      const rows = remoteRows(`tarndb.bridge_group(${pass(offsets)})`, bridgeArguments.fields);
      return `(SELECT ${routine.reference}${rest} FROM ${rows} i)`;
    },
  });
}

/** DuckDB runs a subquery for all outer rows at once, and then also groups by the outer columns that it depends on. */
export function isGroupedByKeysAlone(query: Query, { parent }: Scope): boolean {
  if (!parent) return true;
  const mayReadCorrelatedCte = someNode(query, (node) => 'ctelevelsup' in node);
  return !parent.reached && !isCorrelated(query) && !mayReadCorrelatedCte;
}

/**
 * The order in which DuckDB is to deliver the rows, or undefined if Postgres has to sort them. DuckDB is preferred,
 * because it sorts many times faster.
 */
function orderInDuckDB(context: Context, call: Aggregation): readonly Ordering[] | undefined {
  if (call.distinct || call.direct) return undefined;
  const sorts = call.sorts.filter(({ value }) => value.constant === undefined);
  if (sorts.length === 0) return call.inputOrder();
  return ifKeyed(() => sorts.map(({ clause, value, collation }) => ordering(context, clause, value, collation)));
}

/** Spools the call's input, and returns each group's offsets as a JSON array. It is null for an empty group. */
function spoolGroup(call: Aggregation, { fields }: BridgeArguments, order: readonly Ordering[], layer: Layer): Sql {
  const { filter, over = nothing } = call;
  // DuckDB evaluates the arguments even for the rows that FILTER leaves out, which must not get into a shared piece.
  const filtered = (value: Sql): Sql => (filter ? sql`CASE WHEN ${filter} THEN ${value} END` : value);
  const keys = order.length > 0 ? undefined : call.groupKeys;
  const offset = filtered(spoolSql(fields, keys));
  const orderBy = clause('ORDER BY', orderItems(order.map((item) => ({ ...item, key: filtered(item.key) }))));
  const where = filter ? sql` FILTER (WHERE ${filter})` : nothing;
  const list = layer.add(sql`list(${keys ? sql`DISTINCT ${offset}` : offset}${orderBy})${where}${over}`);
  // Sorted offsets read the file forwards, and give the rows in the order of the scan.
  return sql`CAST(${order.length > 0 ? list : sql`list_sort(${list})`} AS VARCHAR)`;
}
