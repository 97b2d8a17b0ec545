import { type Context, raise } from '../context.ts';
import { each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import {
  asDecimal,
  type DecimalValue,
  decimal,
  isDecimal,
  maxPrecision,
  narrowly,
  narrowPrecision,
  unit,
  wholeDigits,
} from '../values/decimal.ts';
import { duckType, native } from '../values/form.ts';
import { named, using } from '../values/sharing.ts';
import { withinDuckDB } from '../values/unify.ts';
import { typed, type Value, withSql } from '../values/value.ts';

type Direction = 'round' | 'trunc' | 'floor' | 'ceil';

/** A quotient has at most 14 whole digits, so with this many places it still fits in 64 bits. */
const estimatedPlaces = 4;

/** Rounds a decimal to `places` digits after the point. For `floor` and `ceil`, `places` is always 0. */
function rounded(context: Context, direction: Direction, value: DecimalValue, places: number): Value | undefined {
  const { type } = value;
  const scale = Math.max(places, 0);
  const exactly = (input: Value): Sql =>
    direction === 'floor' || direction === 'ceil'
      ? sql`${raw(direction)}(${input})`
      : sql`${raw(direction)}(${input}, ${places})`;

  if (value.estimate && places >= 0 && places <= estimatedPlaces) {
    const form = decimal(narrowPrecision, scale, false);
    const shape = { type, form };
    const fast = sql`CAST(${fromEstimate(context, direction, value.estimate, places)} AS ${duckType(shape)})`;
    return withSql(shape, sql`coalesce(${fast}, ${asDecimal(type, form, exactly(value))})`);
  }
  const form = withinDuckDB(context, decimal(wholeDigits(value.form) + 1 + scale, scale, false));
  if (!form || places >= value.form.scale) return form && asDecimal(type, form, value);
  // Rounding to tens may add a digit, which DuckDB does not allow for.
  if (places < 0)
    return asDecimal(type, form, exactly(asDecimal(type, { ...value.form, precision: maxPrecision }, value)));
  return withSql(
    { type, form },
    narrowly(value, (input) => asDecimal(type, form, exactly(input)).sql),
  );
}

/**
 * Rounds a quotient's float estimate. The result is null where the estimate is so near a boundary that it could round
 * the wrong way.
 */
function fromEstimate(context: Context, direction: Direction, estimate: Sql, places: number): Sql {
  return named(context, [typed(context, 'float8', sql`${estimate} * 1e${places}`)], (variables) => {
    const scaled = at(variables, 0);
    const boundary = direction === 'round' ? sql`floor(${scaled}) + 0.5` : sql`round(${scaled})`;
    const isClear = sql`abs(${scaled}) < 1e13 AND abs(${scaled} - (${boundary})) > abs(${scaled}) * 1e-14`;
    const whole = sql`CAST(CAST(${raw(direction)}(${scaled}) AS BIGINT) AS DECIMAL(${narrowPrecision}, 0))`;
    return sql`CASE WHEN ${isClear} THEN ${whole} * ${unit(places)} END`;
  });
}

const rounding =
  (direction: Direction): Translation =>
  ([value, digits], { context }) => {
    const places = digits ? knownNumber(digits) : 0;
    return isDecimal(value) && places !== undefined && Math.abs(places) <= 18
      ? rounded(context, direction, value, places)
      : undefined;
  };

/** A cast to `numeric(precision, scale)`, whose modifier packs the two after a four-byte header. */
const castToSized: Translation = ([value, modifier], { context, type }) => {
  const packed = (knownNumber(modifier) ?? -1) - 4;
  const [precision, scale] = [packed >> 16, packed & 0xffff];
  if (!isDecimal(value) || packed < 0 || precision >= maxPrecision || scale > precision) return undefined;
  const form = decimal(precision, scale, false);
  const number = rounded(context, 'round', value, scale);
  if (!number || wholeDigits(value.form) < precision - scale) return number && asDecimal(type, form, number);
  const limit = raw(`1${'0'.repeat(precision - scale)}`);
  const checked = (shared: Value): Sql =>
    sql`CASE WHEN abs(${shared}) >= ${limit} THEN ${raise('22003', 'numeric field overflow')} ELSE ${shared} END`;
  return asDecimal(type, form, using(context, number, checked));
};

export const roundingFunctions: Translations = {
  'round(numeric)': rounding('round'),
  'round(numeric,int4)': rounding('round'),
  'trunc(numeric)': rounding('trunc'),
  'trunc(numeric,int4)': rounding('trunc'),
  'floor(numeric)': rounding('floor'),
  ...each('ceil ceiling(numeric)', rounding('ceil')),
  'numeric(numeric,int4)': castToSized,
  ...each('int2 int4 int8(numeric)', ([value], { context, type }) => {
    const whole = isDecimal(value) ? rounded(context, 'round', value, 0) : undefined;
    if (!whole || !isDecimal(whole)) return undefined;
    const name = { int2: 'smallint', int4: 'integer', int8: 'bigint' }[type.name];
    return using(context, whole, (shared) => {
      const cast = narrowly(
        { ...shared, form: whole.form },
        (input) => sql`TRY_CAST(${input} AS ${duckType({ type, form: native })})`,
      );
      return sql`coalesce(${cast}, CASE WHEN ${shared} IS NOT NULL THEN ${raise('22003', `${name} out of range`)} END)`;
    });
  }),
};
