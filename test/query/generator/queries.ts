import { condition, directed, expression, link, sortKeys } from './expressions.ts';
import { table } from './from.ts';
import { clause, columnsOf, hasRoom, newName, type Reach, selectList, someTypes } from './scope.ts';
import { type Body, filteredRows, select, singleRow } from './select.ts';
import { absorbedBy, canonical, exactKeys, familyOf, hasEqualButDistinctValues } from './types.ts';

/**
 * A query with columns of exactly these types, whose rows do not depend on how it is run. With the shape `sorted`
 * neither does their order, and with `scalar` there is at most one.
 */
export function query(reach: Reach, types, { shape = 'any' } = {}): string {
  const { choices } = reach;
  return choices.part('query', () => {
    const definitions = choices.maybe('with', reach.counters.itemsLeft > 1 ? 15 : 0, () => withClause(reach));
    const inner = definitions?.reach ?? reach;
    const sorted = () => totallySorted(inner, types, body(inner, types));
    const offset = () => choices.maybe('offset', 30, () => ` OFFSET ${choices.pick([1, 3, 0])}`) ?? '';
    const sql = choices.oneOf([
      [shape === 'any' && 14, () => body(inner, types).sql],
      [shape === 'sorted' && 7, sorted],
      [shape === 'scalar' ? 7 : shape === 'any' && 1, () => singleRow(inner, types)],
      [3, () => `${sorted()} LIMIT ${choices.pick(shape === 'scalar' ? [1] : [1, 2, 5, 0, 'ALL'])}${offset()}`],
      [shape === 'any' && 1, () => withTies(inner, types)],
    ]);
    // Postgres allows one WITH to a query, even across parentheses.
    return definitions ? `${definitions.sql} ${/^\(+WITH/.test(sql) ? overRows(reach, types, sql).sql : sql}` : sql;
  });
}

function body(reach: Reach, types): Body {
  const written = reach.choices.oneOf([
    [5, () => select(reach, types)],
    [reach.counters.itemsLeft > 1 && 1, () => setOperation(reach, types)],
  ]);
  return written.merges && types.some(hasEqualButDistinctValues)
    ? overRows(reach, types, written.sql, canonical)
    : written;
}

/** A SELECT of each column of a query, as `write` gives it. */
function overRows(reach: Reach, types, sql, write = (term) => term.sql): Body {
  const alias = newName(reach, 't');
  const targets = columnsOf(alias, types).map((term) => ({ ...term, sql: write(term) }));
  return {
    sql: `SELECT ${selectList(targets.map((target) => target.sql))} FROM (${sql}) ${alias}`,
    totalOrder: () =>
      targets.flatMap((target, index) => exactKeys(target, index + 1)).map((key) => directed(reach, key)),
  };
}

function totallySorted(reach: Reach, types, written: Body) {
  if (written.totalOrder) return written.sql + clause('ORDER BY', written.totalOrder());
  const keys = columnsOf('', types).flatMap((term, index) => exactKeys(term, index + 1));
  const sortsByPosition = !written.isSorted && keys.every(Number.isInteger);
  if (!sortsByPosition) return totallySorted(reach, types, overRows(reach, types, written.sql));
  return (
    written.sql +
    clause(
      'ORDER BY',
      keys.map((key) => directed(reach, key)),
    )
  );
}

function withTies(reach: Reach, types) {
  const rows = filteredRows(reach);
  const output = { ...reach, own: rows.terms };
  const list = selectList(types.map((type) => expression(output, type)));
  const count = reach.choices.pick([1, 3]);
  return `SELECT ${list}${rows.sql}${clause('ORDER BY', sortKeys(output, 1, 2))} FETCH FIRST ${count} ROWS WITH TIES`;
}

/** The operands' types may differ, as long as the result has the wanted ones. */
function setOperation(reach: Reach, types): Body {
  const { choices } = reach;
  const operator = choices.pick([
    'UNION ALL',
    'UNION ALL',
    'UNION',
    'UNION',
    'INTERSECT',
    'INTERSECT ALL',
    'EXCEPT',
    'EXCEPT ALL',
  ]);
  const pairs = types.map((type) => {
    const other = choices.pick(absorbedBy(type));
    // Among strings the first operand decides the type, and elsewhere the wider one.
    return !familyOf(type).includes('text') && choices.chance(50) ? [other, type] : [type, other];
  });
  // One item is kept back for the right operand.
  reach.counters.itemsLeft--;
  const left = query(
    reach,
    pairs.map(([type]) => type),
  );
  reach.counters.itemsLeft++;
  const right = query(
    reach,
    pairs.map(([, type]) => type),
  );
  return { sql: `(${left}) ${operator} (${right})`, merges: operator !== 'UNION ALL' };
}

/** A WITH clause, and the reach of the query that follows it. */
function withClause(outside: Reach) {
  const { choices } = outside;
  let reach = outside;
  const definitions = choices.some('cte', 1, 2, () => {
    const [name, types] = [newName(reach, 'w'), someTypes(reach, 3)];
    const isRecursive = choices.chance(25);
    const cte = { name, types: isRecursive ? [...types, 'int4'] : types };
    const keyword = choices.pick(['', '', 'MATERIALIZED ', 'NOT MATERIALIZED ']);
    const sql = `${name} AS ${keyword}(${isRecursive ? recursion(reach, cte) : query(reach, types)})`;
    reach = { ...reach, ctes: [cte, ...reach.ctes] };
    return { sql, isRecursive };
  });
  // The query that follows can always read a CTE or two.
  reach.counters.itemsLeft = Math.max(reach.counters.itemsLeft, hasRoom(reach) ? 2 : 1);
  const keyword = definitions.some(({ isRecursive }) => isRecursive) ? 'WITH RECURSIVE' : 'WITH';
  return { sql: `${keyword} ${definitions.map(({ sql }) => sql).join(', ')}`, reach };
}

/** The body of a recursive CTE, whose last column counts the rounds. */
function recursion(reach: Reach, { name, types }) {
  const { choices } = reach;
  const isAll = choices.chance(60);
  const list = (own, round) => {
    const values = types.slice(0, -1).map((type) => {
      const sql = expression({ ...reach, own }, type, 1);
      // Both terms must have the same type modifiers and collations.
      const collation = /text|char/.test(type) ? ' COLLATE "default"' : '';
      return `${isAll ? sql : canonical({ sql, type })}::${type}${collation}`;
    });
    return selectList([...values, round]);
  };
  const start = table(reach);
  const first = `SELECT ${list(start.terms, '1')} FROM ${start.sql} WHERE ${start.terms[0].sql} < 3`;
  const earlier = columnsOf(name, types);
  const round = earlier.at(-1).sql;
  const other = choices.maybe('step', 50, () => table(reach));
  const own = [...earlier, ...(other?.terms ?? [])];
  const from = other
    ? `${name} ${choices.pick(['JOIN', 'LEFT JOIN'])} ${other.sql} ON ${link(reach, earlier, other.terms, ['='])}`
    : name;
  const filter = choices.maybe('where', 30, () => ` AND ${condition({ ...reach, own }, 1)}`) ?? '';
  return `${first} UNION${isAll ? ' ALL' : ''} SELECT ${list(own, `${round} + 1`)} FROM ${from} WHERE ${round} < 3${filter}`;
}
