import { call, each, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql, volatile } from '../sql.ts';
import { constant } from '../values/decode.ts';
import type { Value } from '../values/value.ts';
import { castTo, integers, largest } from './integer.ts';

const floats = 'float4|float8';

/** DuckDB gives infinity or zero where Postgres reports overflow or underflow, so Postgres gets those rows. */
const arithmetic =
  (operator: string, underflows?: (left: Value, right: Value) => Sql): Translation =>
  ([left, right], { unless }) => {
    const result = sql`(${left} ${raw(operator)} ${right})`;
    const vanished = underflows ? sql`${result} = 0 AND ${underflows(left, right)}` : sql`false`;
    return unless(sql`NOT isfinite(${result}) OR ${vanished}`, result);
  };

/** Calls DuckDB's function where `isUsual` holds, and leaves the other rows to Postgres. */
const within =
  (name: string, isUsual: (value: Value) => Sql): Translation =>
  ([value], { unless }) =>
    unless(sql`NOT (${isUsual(value)})`, sql`${raw(name)}(${value})`);

const widen: Translation = ([value], { context, type }) =>
  value.constant && /^-?\d{1,6}$/.test(value.constant) ? constant(context, type, value.constant) : castTo(type, value);

/** DuckDB and Postgres both round halves to even in this cast. */
const toInteger: Translation = ([value], { type, unless }) =>
  unless(sql`abs(${value}) >= ${Number(largest(type)) * 0.99}`, castTo(type, value));

export const floatFunctions: Translations = {
  ...each(`+(${floats},${floats})`, arithmetic('+')),
  ...each(`-(${floats},${floats})`, arithmetic('-')),
  ...each(
    `*(${floats},${floats})`,
    arithmetic('*', (left, right) => sql`${left} <> 0 AND ${right} <> 0`),
  ),
  ...each(
    `/(${floats},${floats})`,
    arithmetic('/', (left) => sql`${left} <> 0`),
  ),
  ...each(`-(${floats})`, ([value]) => sql`- ${value}`),
  ...each(`abs @(${floats})`, call('abs')),
  ...each('ceil ceiling(float8)', call('ceil')),
  'floor(float8)': call('floor'),
  'trunc(float8)': call('trunc'),
  // Postgres rounds halves to even, and DuckDB's `round` away from zero.
  'round(float8)': ([value]) =>
    sql`CASE WHEN abs(${value} - trunc(${value})) = 0.5 THEN 2 * round(${value} / 2) ELSE round(${value}) END`,
  'sign(float8)': ([value], { type }) => castTo(type, sql`sign(${value})`),
  ...each(
    'sqrt(float8)',
    within('sqrt', (value) => sql`${value} >= 0`),
  ),
  'ln(float8)': within('ln', (value) => sql`${value} > 0`),
  ...each(
    'log log10(float8)',
    within('log10', (value) => sql`${value} > 0`),
  ),
  'exp(float8)': within('exp', (value) => sql`abs(${value}) < 700`),
  'sin(float8)': within('sin', (value) => sql`isfinite(${value})`),
  'cos(float8)': within('cos', (value) => sql`isfinite(${value})`),
  'asin(float8)': within('asin', (value) => sql`abs(${value}) <= 1`),
  'acos(float8)': within('acos', (value) => sql`abs(${value}) <= 1`),
  'atan(float8)': call('atan'),
  'atan2(float8,float8)': call('atan2'),
  'radians(float8)': within('radians', (value) => sql`${value} = 0 OR abs(${value}) > 1e-300`),
  'degrees(float8)': ([angle], { unless }) =>
    unless(sql`${angle} <> 0 AND abs(${angle}) NOT BETWEEN 1e-300 AND 1e300`, sql`${angle} / ${Math.PI / 180}e0`),
  ...each('^ pow power(float8,float8)', ([base, exponent], { unless }) => {
    const power = sql`pow(${base}, ${exponent})`;
    return unless(sql`NOT isfinite(${power}) OR ${power} = 0 AND ${base} <> 0`, power);
  }),
  'random()': () => volatile(sql`random()`),

  ...each(`float4 float8(${integers})`, widen),
  'float8(float4)': ([value], { type }) => castTo(type, value),
  'float4(float8)': ([value], { type, unless }) =>
    unless(sql`${value} <> 0 AND abs(${value}) NOT BETWEEN 1e-37 AND 1e38`, castTo(type, value)),
  ...each(`int2 int4 int8(${floats})`, toInteger),
};
