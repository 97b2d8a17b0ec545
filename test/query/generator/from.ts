import { condition, expression, fill, link } from './expressions.ts';
import { columnsOf, hasRoom, inside, newName, type Reach, someTypes, type Term } from './scope.ts';
import { tableColumns, tables } from './tables.ts';
import { setCalls } from './templates.ts';
import { absorbedBy, exactKeys, familyOf } from './types.ts';

/** The rows at one step of a query. */
export interface RowSet {
  readonly sql: string;
  /** The SQL that follows a select list, if it depends on the list. */
  readonly after?: (list: string) => string;
  readonly terms: readonly Term[];
  /** Sort keys on which only identical rows tie. */
  readonly identity: readonly string[];
  /** Whether no two rows tie on `identity`. */
  readonly isUnique: boolean;
}

/** A FROM item, which may be a tree of joins. A LATERAL item in it may refer to `earlier`. */
export function fromItem(reach: Reach, earlier: readonly Term[] = []): RowSet {
  const { choices } = reach;
  const lateral = inside({ ...reach, own: earlier });
  return choices.part('from', () =>
    choices.oneOf([
      [12, () => table(reach)],
      [reach.counters.itemsLeft > 1 && 7, () => join(reach, earlier)],
      [hasRoom(reach) && 4, () => derived(reach, '')],
      [hasRoom(reach) && earlier.length > 0 && 10, () => derived(lateral, 'LATERAL ')],
      [reach.ctes.length > 0 && 20, () => cteReference(reach)],
      [1, () => values(reach)],
      [earlier.length > 0 ? 3 : 1, () => functions({ ...reach, own: earlier })],
    ]),
  );
}

export function table(reach: Reach): RowSet {
  reach.counters.itemsLeft--;
  const name = reach.choices.weighted(tables.map(({ weight, name }) => [weight, name]));
  const alias = newName(reach, 't');
  const terms = tableColumns.map((column) => ({ sql: `${alias}.${column.name}`, type: column.type }));
  return { sql: `${name} ${alias}`, terms, identity: [`${alias}.id`], isUnique: true };
}

/** An item whose rows may repeat. `write` gets its alias and the list of its columns' names. */
function keyless(reach: Reach, types, write): RowSet {
  const alias = newName(reach, 't');
  const terms = columnsOf(alias, types);
  const sql = write(alias, types.map((_, index) => `x${index + 1}`).join(', '));
  return { sql, terms, identity: terms.flatMap((term) => exactKeys(term)), isUnique: false };
}

function derived(reach: Reach, keyword) {
  const types = someTypes(reach, 3);
  const query = reach.query(reach, types);
  return keyless(reach, types, (alias) => `${keyword}(${query}) ${alias}`);
}

function cteReference(reach: Reach) {
  reach.counters.itemsLeft--;
  const { name, types } = reach.choices.pick(reach.ctes);
  return keyless(reach, types, (alias) => `${name} ${alias}`);
}

function values(reach: Reach) {
  const { choices } = reach;
  const types = someTypes(reach, 3);
  const rows = choices.some('row', 1, 3, (index) =>
    types.map((type) => expression(reach, index === 0 ? type : choices.pick(absorbedBy(type)), 0)).join(', '),
  );
  return keyless(reach, types, (alias, names) => `(VALUES (${rows.join('), (')})) ${alias}(${names})`);
}

/** One or two set-returning functions side by side. */
function functions(reach: Reach) {
  const { choices } = reach;
  const calls = choices.some('function', 1, 2, () => {
    const type = choices.weighted(Object.keys(setCalls).map((each) => [reach.palette.includes(each) ? 5 : 1, each]));
    return { type, sql: fill(reach, choices.pick(setCalls[type]), 0) };
  });
  const list = calls.map(({ sql }) => sql).join(', ');
  const isNumbered = choices.chance(40);
  const item = `${calls.length > 1 ? `ROWS FROM (${list})` : list}${isNumbered ? ' WITH ORDINALITY' : ''}`;
  const types = [...calls.map(({ type }) => type), ...(isNumbered ? ['int8'] : [])];
  return keyless(reach, types, (alias, names) => `${item} ${alias}(${names})`);
}

function join(reach: Reach, earlier): RowSet {
  const { choices } = reach;
  const kind = choices.pick(['JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN', 'CROSS JOIN']);
  // One item is kept back for the right side.
  reach.counters.itemsLeft--;
  const left = fromItem(reach, earlier);
  reach.counters.itemsLeft++;
  const right = fromItem(reach, /RIGHT|FULL/.test(kind) ? earlier : [...left.terms, ...earlier]);
  const terms = [...left.terms, ...right.terms];
  const joined = (ending, merged = []) => ({
    sql: `(${left.sql} ${kind} ${right.sql}${ending})`,
    terms: [...merged, ...terms],
    identity: [...left.identity, ...right.identity],
    isUnique: left.isUnique && right.isUnique,
  });
  if (kind === 'CROSS JOIN') return joined('');

  const both = { ...reach, own: terms };
  // Postgres runs a FULL JOIN only on an equality.
  const linked = () => link(reach, left.terms, right.terms, kind === 'FULL JOIN' ? ['='] : undefined);
  const shared = sharedColumns(reach, left, right);
  const using = () => {
    const { name, type } = choices.pick(shared);
    const alias = newName(reach, 'u');
    return joined(` USING (${name}) AS ${alias}`, [{ sql: `${alias}.${name}`, type }]);
  };
  return choices.oneOf([
    [5, () => joined(` ON ${linked()}`)],
    [3, () => joined(` ON ${linked()} AND ${condition(both, 1)}`)],
    [kind !== 'FULL JOIN' && 2, () => joined(` ON ${condition(both)}`)],
    [shared.length > 0 && 2, using],
  ]);
}

/** The columns that USING can name: each side has one of that name, and the left one's type holds both. */
function sharedColumns(reach: Reach, left: RowSet, right: RowSet) {
  const nameOf = ({ sql }) => sql.split('.')[1];
  return left.terms.flatMap((term) => {
    const name = nameOf(term);
    const [ours, theirs] = [left, right].map(({ terms }) => terms.filter((each) => nameOf(each) === name));
    const isWanted = familyOf(term.type).some((type) => reach.palette.includes(type));
    const isShared = ours.length === 1 && theirs.length === 1 && absorbedBy(term.type).includes(theirs[0].type);
    return isWanted && isShared ? [{ name, type: term.type }] : [];
  });
}
