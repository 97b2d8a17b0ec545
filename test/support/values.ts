import fc from 'fast-check';
import pg from 'pg';

const decimal = (digits, scale) =>
  fc
    .tuple(fc.bigInt(1n - 10n ** BigInt(digits), 10n ** BigInt(digits) - 1n), fc.nat(digits))
    .map(([value, cut]) => `${value / 10n ** BigInt(cut)}e${-scale}`);

const instant = fc
  .date({ min: new Date('0001-01-02'), max: new Date('9999-12-30'), noInvalidDate: true })
  .chain((date) => fc.nat(999).map((micro) => date.toISOString().replace('Z', `${String(micro).padStart(3, '0')}Z`)));
const text = fc.string({ unit: 'binary', size: 'medium' }).map((value) => value.replaceAll('\0', ''));
/** Generators of random values for the types that the sync copies in binary. */
export const binaryValues = {
  bool: fc.boolean(),
  int2: fc.integer({ min: -32768, max: 32767 }),
  int4: fc.integer(),
  int8: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  oid: fc.nat(2 ** 32 - 1),
  float4: fc.float(),
  float8: fc.double(),
  ...Object.fromEntries(
    [
      [1, 0],
      [9, 3],
      [10, 10],
      [15, 2],
      [16, 5],
      [18, 0],
      [18, 17],
      [19, 1],
      [28, 9],
      [38, 0],
      [38, 37],
    ].map(([digits, scale]) => [`numeric(${digits},${scale})`, decimal(digits, scale)]),
  ),
  numeric: fc.nat(9).chain((scale) => decimal(20, scale)),
  date: instant,
  time: instant.map((value) => value.slice(11, -1)),
  timestamp: instant,
  timestamptz: instant,
  uuid: fc.uuid(),
  bytea: fc.uint8Array({ size: 'large' }).map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`),
  text,
  'char(120)': text,
  jsonb: text.map((value) => JSON.stringify(value)),
};

const integers = fc.tuple(fc.integer(), fc.integer()).map((pair) => pair.sort((a, b) => a - b));

/** Generators of random values for some of the types that are copied and stored as Postgres's text. */
export const textValues = {
  interval: fc
    .tuple(fc.integer({ min: -999, max: 999 }), fc.integer({ min: -99, max: 99 }), fc.bigInt(-(10n ** 14n), 10n ** 14n))
    .map(([months, days, micros]) => `${months} months ${days} days ${micros} microseconds`),
  timetz: fc.tuple(instant, fc.integer({ min: 0, max: 14 })).map(([value, hours]) => `${value.slice(11, -1)}-${hours}`),
  json: fc.jsonValue().map((value) => JSON.stringify(value, null, 1)),
  inet: fc.oneof(fc.ipV4(), fc.ipV6()),
  money: decimal(15, 2).map((value) => Number(value).toFixed(2)),
  varbit: fc.bigInt(0n, 2n ** 70n).map((value) => value.toString(2)),
  int8range: integers.map(([low, high]) => `[${low},${high})`),
  point: fc.tuple(fc.double(), fc.double()).map((pair) => `(${pair})`),
  'numeric(60,30)': decimal(60, 30),
};

/**
 * Returns the statements that create and fill a table for each type, named t0, t1 and so on. Each table has two columns
 * of its type and two of arrays of it.
 */
export function randomTables(values) {
  const literal = (value) => (value === null ? 'NULL' : pg.escapeLiteral(String(value)));
  return Object.entries(values).map(([type, value], index) => {
    // The second column has few distinct values, and so gets a dictionary.
    const few = fc.constantFrom(null, ...fc.sample(value, { seed: index, numRuns: 1 + index }));
    const row = fc.tuple(fc.option(value), few, fc.option(fc.array(fc.option(value), { maxLength: 4 })), fc.array(few));
    const list = (items) => (items ? `ARRAY[${items.map(literal)}]::${type}[]` : 'NULL');
    const rows = fc
      .sample(row, { seed: index, numRuns: 300 })
      .map(([a, b, c, d]) => `(${literal(a)}, ${literal(b)}, ${list(c)}, ${list(d)})`);
    return `CREATE TABLE t${index} (a ${type}, b ${type}, c ${type}[], d ${type}[]); INSERT INTO t${index} VALUES ${rows}`;
  });
}
