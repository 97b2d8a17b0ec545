const moments = [
  '2024-02-29 00:00:00',
  '2024-03-10 02:30:00',
  '2024-11-03 05:30:00',
  '2024-11-03 06:30:00',
  '2024-01-31 23:59:59.999999',
  '1969-12-31 23:59:59.5',
  'infinity',
  '-infinity',
];
const floats = [1, 0, '-0', -1, 2, 2.5, 0.1, 16777216, 'NaN', 'Infinity', '-Infinity'];
const strings = ['a', '', 'A', 'a ', 'ab', 'B', 'a,b', 'é', '1', '%'];

/**
 * The types of generated expressions. Each has few `values`, so that joins and groups meet equal ones. `odd` values need
 * a slower plan, and are in one table only.
 *
 * Some types have equal values that print differently, such as `0` and `-0`, and SQL leaves open which of them stands
 * for a group. For those, `canonical` maps equal values to one, and `tieBreaker` tells them apart in a sort.
 */
export const types = {
  int4: { values: [1, 0, 2, 3, -1, 5, 16777217, 2147483647, -2147483648] },
  int2: { values: [1, 0, 2, 3, -1, 32767, -32768] },
  int8: { values: [1, 0, 2, 3, -1, 2147483648, '9007199254740993', '9223372036854775807', '-9223372036854775808'] },
  numeric: { values: [1, 0, '1.00', 2, -1, 2.5, 0.1, -0.05, 99999.99], odd: ['NaN', '1e-25', '123456789012345678.5'] },
  float4: { values: floats, canonical: (x) => `(${x} + 0::float4)`, tieBreaker: (x) => `(${x})::text` },
  float8: { values: [...floats, 1e15], canonical: (x) => `(${x} + 0)`, tieBreaker: (x) => `(${x})::text` },
  text: { values: [...strings, "it's", '🦉', 'NULL'] },
  varchar: { values: strings },
  bpchar: { values: strings, canonical: (x) => `(${x})::char(6)`, tieBreaker: (x) => `octet_length(${x})` },
  citext: { values: strings, canonical: (x) => `lower(${x})::citext`, tieBreaker: (x) => `(${x})::text` },
  bool: { values: ['t', 'f'] },
  date: { values: ['2024-02-29', '2024-03-10', '2024-11-03', '1970-01-01', '0044-03-15 BC', 'infinity', '-infinity'] },
  timestamp: { values: moments, odd: ['0044-03-15 12:00:00 BC', '12000-01-01 00:00:00'] },
  timestamptz: { values: [...moments, '2024-02-29 05:00:00'].map((text) => text.replace(/\d$/, '$&+00')) },
  time: { values: ['00:00:00', '12:30:00', '23:59:59.999999'], odd: ['24:00:00'] },
  interval: {
    values: ['1 day', '0', '24 hours', '1 mon', '30 days', '-1 day', '1 day -1 hour', '1.5 sec', '1 year'],
    canonical: (x) => `justify_interval(${x})`,
    tieBreaker: (x) => `(${x})::text`,
  },
  uuid: { values: ['0', '7', '8', 'f'].map((digit) => digit.repeat(32)) },
  bytea: { values: ['\\x61', '\\x', '\\x00', '\\x6100', '\\xff'] },
  mood: { values: ['low', 'middle', 'high'] },
  'int4[]': { values: ['{1}', '{}', '{1,2}', '{2,1}', '{NULL}', '{1,NULL,3}'], odd: ['{{1,2},{3,4}}', '[0:1]={1,2}'] },
  'text[]': { values: ['{a}', '{}', '{a,B}', '{NULL,a}', '{"","a,b"}'] },
  jsonb: { values: ['1', '"a"', 'null', 'true', '{}', '[1, "a", null]', '{"a": 1}', '{"a": [2, 3], "b": "a"}'] },
};

/** The types of a family can be compared and combined. Numbers and moments are listed from narrow to wide. */
const numbers = ['int2', 'int4', 'int8', 'numeric', 'float4', 'float8'];
const texts = ['text', 'varchar', 'bpchar'];
const times = ['date', 'timestamp', 'timestamptz'];

export function familyOf(type) {
  return [numbers, texts, times].find((family) => family.includes(type)) ?? [type];
}

/** The types that may follow `type` in a UNION, CASE or COALESCE, and leave it the type of the result. */
export function absorbedBy(type) {
  const family = familyOf(type);
  const others = family === texts ? family : family.slice(0, family.indexOf(type));
  return [...new Set([type, ...others])];
}

export function quote(value) {
  return `'${String(value).replaceAll("'", "''")}'`;
}

export function hasEqualButDistinctValues(type) {
  return 'canonical' in types[type];
}

/** An expression that is the same whichever of some equal values `sql` gives. */
export function canonical({ sql, type }) {
  return types[type].canonical?.(sql) ?? sql;
}

/** Sort keys on which two values tie only if they print the same. `reference` is another way to write the value. */
export function exactKeys({ sql, type }, reference = sql) {
  // Sorting jsonb containers needs the fallback, and the keys that a query chooses freely cover that.
  if (type === 'jsonb') return [`(${sql})::text`];
  return hasEqualButDistinctValues(type) ? [reference, types[type].tieBreaker(sql)] : [reference];
}
