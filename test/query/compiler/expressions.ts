import { columnTypes, edgeValues, meaningfulArguments, oddValues } from './edge-values.ts';

export const rowCount = 48;
const copies = ['a', 'b', 'c'];

const quote = (value) => `'${String(value).replaceAll("'", "''")}'`;
const columnName = (type, copy) => `"${type} ${copy}"`;

/** A table with three columns of each type and their edge values in random combinations. */
export function edgeTable(random) {
  const columns = Object.entries(edgeValues).flatMap(([type, values]) => [
    ...copies.map((copy) => ({ name: columnName(type, copy), type: columnTypes[type] ?? type, values })),
    ...(oddValues[type] ? [{ name: columnName(type, 'odd'), type, values: [...oddValues[type], ...values] }] : []),
  ]);
  const filled = columns.map(({ values }) => {
    const all = [...values.map(quote), 'NULL'];
    return random.shuffle(Array.from({ length: rowCount }, (_, row) => all[row % all.length]));
  });
  return `CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE EXTENSION pgcrypto; CREATE EXTENSION unaccent;
    CREATE TYPE mood AS ENUM ('low', 'middle', 'high');
    CREATE TABLE edge (id int, ${columns.map(({ name, type }) => `${name} ${type}`)});
    INSERT INTO edge VALUES ${Array.from({ length: rowCount }, (_, row) => `(${[row, ...filled.map((values) => values[row])]})`)};`;
}

const elementTypes = ['int4', 'text', 'numeric'];

/** Each range type, with the type of its bounds. */
export const rangeTypes = {
  int4range: 'int4',
  int8range: 'int8',
  numrange: 'numeric',
  daterange: 'date',
  tsrange: 'timestamp',
  tstzrange: 'timestamptz',
};

export function parse(signature) {
  const [, name, list] = /^(.+)\((.*)\)$/.exec(signature);
  return { name, types: list ? list.split(',') : [] };
}

/** Writes random typed calls. `producers` lists, by result type, the signatures that may be nested as arguments. */
export class Expressions {
  constructor(
    private readonly random,
    private readonly producers,
  ) {}

  /** The arguments of a call, with polymorphic types made concrete. */
  args(signature, depth) {
    const { random } = this;
    const element = random.pick(elementTypes);
    const anything = () => random.pick([...Object.keys(edgeValues), 'record']);
    const range = signature.includes('anyrange') ? random.pick(Object.keys(rangeTypes)) : undefined;
    const one = range ? rangeTypes[range] : anything();
    const concrete = {
      anyarray: `${element}[]`,
      anycompatiblearray: `${element}[]`,
      _text: 'text[]',
      _float8: 'float8[]',
      anyenum: 'mood',
      anyrange: range,
      anyelement: one,
      anycompatible: signature.includes('array') ? element : one,
      anynonarray: one.endsWith('[]') ? 'int4' : one,
    };
    const { name, types } = parse(signature);
    const spread = /^(concat|format|jsonb?_build)/.test(name)
      ? [...types.slice(0, -1), 'any', 'any', 'any', 'any']
      : types;
    const meaningful = meaningfulArguments.find(([pattern]) => pattern.test(signature))?.[1] ?? {};
    return spread.map((declared, index) => {
      const type = concrete[declared] ?? declared;
      if (meaningful[index]) return `${quote(random.pick(meaningful[index]))}::${type === 'any' ? 'text' : type}`;
      return this.value(type === 'any' ? anything() : type, depth, index > 0);
    });
  }

  call(signature, depth) {
    const { name } = parse(signature);
    const args = this.args(signature, depth);
    if (/^\w/.test(name)) {
      const spread = /^jsonb?_extract_path/.test(name) ? [args[0], `VARIADIC ${args[1]}`] : args;
      return `"${name}"(${spread.join(', ')})`;
    }
    return `(${[...args.slice(0, -1), name, args.at(-1)].join(' ')})`;
  }

  value(type, depth, mayBeConstant = false) {
    const { random } = this;
    if (type === 'record') return `ROW(${this.value('int4', 0)}, ${this.value('text', 0)})::record`;
    const roll = depth === 0 ? 9 : random.below(10);
    if (roll < 3 && mayBeConstant) return `${quote(random.pick(edgeValues[type]))}::${type}`;
    if (roll < 6 && depth > 1 && this.producers[type]) return this.call(random.pick(this.producers[type]), depth - 1);
    return columnName(type, roll === 6 && oddValues[type] ? 'odd' : random.pick(copies));
  }
}
