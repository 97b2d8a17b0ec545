import { hasRoom, inside, type Reach, someType, someTypes, type Term } from './scope.ts';
import { scalarCalls } from './templates.ts';
import { absorbedBy, familyOf, quote, types } from './types.ts';

const comparisons = ['=', '<', '<>', '<=', '>', '>='];

/** An expression of exactly this type, which needs no parentheses around it. Calls nest at most `depth` deep. */
export function expression(reach: Reach, type, depth = 2): string {
  const { choices } = reach;
  if (type === 'bool' && depth > 0) return condition(reach, depth);
  const nests = depth > 0;
  return choices.part(type, () =>
    choices.oneOf([
      [14, () => leaf(reach, type)],
      [nests && scalarCalls[type].length > 0 && 4, () => fill(reach, choices.pick(scalarCalls[type]), depth - 1)],
      [nests && 2, () => alternatives(reach, type, depth - 1)],
      [nests && hasRoom(reach) && 2, () => `(${reach.query(inside(reach), [type], { shape: 'scalar' })})`],
      [nests && hasRoom(reach) && type.endsWith('[]') && 4, () => arrayOfRows(reach, type)],
    ]),
  );
}

/** A template with an expression for each `$type`. */
export function fill(reach: Reach, template, depth = 1) {
  return template.replace(/\$(\w+(?:\[\])?)/g, (_, type) =>
    expression(reach, type === 'any' ? someType(reach) : type, depth),
  );
}

/** An expression to group, partition or sort by. It is never a bare integer, which would count as a position. */
export function someKey(reach: Reach, type = someType(reach)): Term {
  const sql = expression(reach, type, 1);
  return { sql, type, isLocal: !reach.own.some((term) => term.sql === sql && !term.isLocal) };
}

export function sortKeys(reach: Reach, least, most) {
  return reach.choices.some('sort key', least, most, () => directed(reach, someKey(reach).sql));
}

export function directed({ choices }: Reach, key) {
  return key + choices.pick(['', '', ' DESC', ' NULLS FIRST', ' DESC NULLS LAST']);
}

export function literal({ choices }: Reach, type) {
  return `${choices.chance(10) ? 'NULL' : quote(choices.pick(types[type].values))}::${type}`;
}

function leaf(reach: Reach, type) {
  const { choices } = reach;
  const ofType = (terms) => terms.filter((term) => term.type === type).map(({ sql }) => sql);
  const [own, outer] = [ofType(reach.own), ofType(reach.outer)];
  const narrower = reach.own.filter((term) => absorbedBy(type).includes(term.type));
  return choices.oneOf([
    [own.length > 0 && 16, () => choices.pick(own)],
    [outer.length > 0 && 4, () => choices.pick(outer)],
    [own.length === 0 && narrower.length > 0 && 8, () => `${choices.pick(narrower).sql}::${type}`],
    [2, () => literal(reach, type)],
  ]);
}

/** The constructs that choose among values, whose types may be mixed. */
function alternatives(reach: Reach, type, depth) {
  const { choices } = reach;
  const [first, second] = [type, choices.pick(absorbedBy(type))].map((each) => expression(reach, each, depth));
  // CASE looks at its ELSE first when it chooses a type.
  return choices.oneOf([
    [3, () => `coalesce(${first}, ${second})`],
    [3, () => `CASE WHEN ${condition(reach, depth)} THEN ${second} ELSE ${first} END`],
    [1, () => `CASE ${expression(reach, 'int4', depth)} WHEN 1 THEN ${first} WHEN 2 THEN ${second} END::${type}`],
    [1, () => `nullif(${first}, ${second})::${type}`],
    [1, () => `${choices.pick(['greatest', 'least'])}(${first}, ${second})`],
  ]);
}

function arrayOfRows(reach: Reach, type) {
  return `ARRAY(${reach.query(inside(reach), [type.slice(0, -2)], { shape: 'sorted' })})::${type}`;
}

export function condition(reach: Reach, depth = 2): string {
  const { choices } = reach;
  const nests = depth > 0;
  const inner = () => condition(reach, depth - 1);
  const operand = (type) => expression(reach, type, Math.max(0, depth - 1));
  const relative = (type) => operand(choices.pick([type, ...familyOf(type)]));
  const tested = (write) => () => {
    const type = someType(reach);
    return `(${operand(type)} ${write(type)})`;
  };
  const not = () => choices.pick(['', 'NOT ']);
  return choices.part('condition', () =>
    choices.oneOf([
      [2, () => leaf(reach, 'bool')],
      [8, tested((type) => `${choices.pick(comparisons)} ${relative(type)}`)],
      [2, tested(() => `IS ${choices.pick(['NOT ', 'NOT ', ''])}NULL`)],
      [2, tested((type) => `IS ${not()}DISTINCT FROM ${relative(type)}`)],
      [1, tested((type) => `${not()}BETWEEN ${relative(type)} AND ${relative(type)}`)],
      [2, tested((type) => `${not()}IN (${choices.some('item', 1, 3, () => literal(reach, type)).join(', ')})`)],
      [1, () => rowComparison(reach)],
      [1, () => fill(reach, choices.pick(scalarCalls.bool), 0)],
      [nests && 4, () => `(${inner()} ${choices.pick(['OR', 'OR', 'AND'])} ${inner()})`],
      [nests && 1, () => `(NOT ${inner()})`],
      [nests && 1, () => `(${inner()} IS ${not()}${choices.pick(['TRUE', 'FALSE', 'UNKNOWN'])})`],
      [nests && hasRoom(reach) && 5, () => `(${not()}EXISTS (${reach.query(inside(reach), someTypes(reach, 1))}))`],
      [nests && hasRoom(reach) && 5, () => quantified(reach)],
    ]),
  );
}

/** Compares a value of each side, as a join or a correlated subquery does, if they have values of one family. */
export function link(
  reach: Reach,
  left: readonly Term[],
  right: readonly Term[],
  operators = ['=', '=', '=', '<', '>=', '<>', 'IS NOT DISTINCT FROM'],
) {
  const { choices } = reach;
  const partners = (term) => right.filter(({ type }) => familyOf(term.type).includes(type));
  const candidates = left.filter((term) => reach.palette.includes(term.type) && partners(term).length > 0);
  return choices.part('link', () => {
    if (candidates.length === 0) return 'true';
    const term = choices.pick(candidates);
    const partner = choices.weighted(partners(term).map((each) => [each.type === term.type ? 3 : 1, each]));
    return `(${term.sql} ${choices.pick(operators)} ${partner.sql})`;
  });
}

function row(reach: Reach, rowTypes) {
  return `(${rowTypes.map((type) => expression(reach, type, 0)).join(', ')})`;
}

function rowComparison(reach: Reach) {
  const rowTypes = [someType(reach), someType(reach)];
  return `(${row(reach, rowTypes)} ${reach.choices.pick([...comparisons, 'IS DISTINCT FROM'])} ${row(reach, rowTypes)})`;
}

/** IN, ANY or ALL with a subquery, of one column or of two. */
function quantified(reach: Reach) {
  const { choices } = reach;
  const left = choices.chance(20) ? [someType(reach), someType(reach)] : [someType(reach)];
  const right = left.map((type) => choices.pick([type, ...familyOf(type)]));
  const operator = choices.oneOf([
    [2, () => 'IN'],
    [1, () => 'NOT IN'],
    [2, () => `${choices.pick(comparisons)} ${choices.pick(['ANY', 'ALL'])}`],
  ]);
  return `(${row(reach, left)} ${operator} (${reach.query(inside(reach), right)}))`;
}
