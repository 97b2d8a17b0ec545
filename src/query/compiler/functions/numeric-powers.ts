import type { Context } from '../context.ts';
import { type Call, each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { join, type Sql, sql } from '../sql.ts';
import { bridge } from '../values/bridge.ts';
import { type DecimalValue, decimal, isDecimal, maxPrecision, printedScale } from '../values/decimal.ts';
import { duckType } from '../values/form.ts';
import { letIn } from '../values/sharing.ts';
import { convert } from '../values/unify.ts';
import { approximate, powerOfTen, rescaled, unscaled } from '../values/unscaled.ts';
import { type Value, withSql } from '../values/value.ts';
import { onNumerics } from './numeric-arguments.ts';
import { naturalLogarithm, type RoundedResult } from './numeric-logarithm.ts';

/*
 * Postgres gives a power or a logarithm of a numeric at least 16 correct digits, which is more than a float has. DuckDB
 * finds them all for `ln`, `sqrt` and small whole powers of ordinary numbers, and Postgres does the rest. Each result also
 * has a float estimate, from which `round`, `floor` and their like can nearly always answer.
 */

/** The form that the bridge gives a numeric. */
const resultForm = decimal(maxPrecision, 20, true);

/** A float result is of no use as an estimate if it magnifies the rounding error of its arguments by more than this. */
const largestGain = 50;

interface Method {
  /** The function's name in Postgres. */
  readonly name: string;
  /** Computes the result from floats, or null where that would fail or be imprecise. */
  estimate(x: Sql, y: Sql): Sql;
  exact?(context: Context, x: DecimalValue): RoundedResult | undefined;
}

const computed = (method: Method): Translation =>
  onNumerics((args, call) => {
    const { context } = call;
    const [x, y = x] = args;
    if (!isDecimal(x) || !isDecimal(y) || args.some((arg) => arg.sql.volatile)) return undefined;
    // An argument's own estimate is not used, so that errors cannot build up from call to call.
    const float = ({ estimate, ...value }: DecimalValue): Sql => approximate(context, value);
    const estimate = letIn(context, { x: float(x), y: float(y) }, (floats) => method.estimate(floats.x, floats.y));
    const exact = method.exact?.(context, x);
    const other = byPostgres(method.name, args, call, exact !== undefined);
    return { ...(exact ? withExact(context, exact, x, other) : other), estimate };
  });

function byPostgres(name: string, args: readonly Value[], { context, type }: Call, rare: boolean): Value {
  const signature = `${name}(${args.map(() => 'numeric')})`;
  return bridge(context, { name: signature, type, rare, remote: (pass) => `pg_catalog.${name}(${args.map(pass)})` });
}

/** Takes DuckDB's result where it has one, and that of Postgres in the other rows. */
function withExact(context: Context, exact: RoundedResult, argument: Value, other: Value): Value {
  const shape = { type: other.type, form: resultForm };
  const number = (digits: Sql, scale: Sql): Sql =>
    rescaled(sql`CAST(${digits} AS HUGEINT) * CAST(pow(10, ${resultForm.scale} - ${scale}) AS BIGINT)`, resultForm);
  const printed = (digits: Sql, scale: Sql): Sql =>
    sql`CAST(${number(digits, scale)} AS VARCHAR)[1:${scale} - ${resultForm.scale + 1}]`;
  const either = (first: Sql, second: Sql): Sql =>
    sql`coalesce(${first}, CASE WHEN ${argument} IS NOT NULL THEN ${second} END)`;
  const { text } = other;
  const value = withSql(shape, either(exact(number), convert(context, other, shape).sql));
  return { ...value, text: text && (() => either(exact(printed), text())) };
}

/** Below each power of ten, the scale that Postgres gives a square root. */
const rootScales = [
  { below: 0, scale: 17 },
  { below: 4, scale: 15 },
  { below: 8, scale: 13 },
  { below: 12, scale: 11 },
] as const;

/** Takes the float root of the digits, and corrects it by one step of Newton's method on the exact remainder. */
function squareRoot(context: Context, x: DecimalValue): RoundedResult | undefined {
  if (printedScale(x.form) > 11) return undefined;
  const held = x.form.scale;
  return (finish) =>
    letIn(context, { digits: unscaled(context, x) }, ({ digits }) => {
      const byRange = (pick: (scale: number) => Sql): Sql => {
        const ranges = rootScales.map(
          ({ below, scale }) => sql`WHEN ${digits} < ${powerOfTen(below + held)} THEN ${pick(scale)}`,
        );
        const tiny = sql`${digits} < ${powerOfTen(Math.max(held - 4, 0))}`;
        return sql`CASE WHEN ${digits} = 0 THEN ${pick(15)} WHEN ${tiny} THEN NULL ${join(ranges, ' ')} END`;
      };
      const square = byRange((scale) => sql`CAST(${digits} AS HUGEINT) * ${powerOfTen(2 * scale - held)}`);
      return letIn(context, { square, scale: byRange((scale) => sql`${scale}`) }, (known) => {
        const guess = sql`CAST(sqrt(CAST(${known.square} AS DOUBLE)) AS BIGINT)`;
        const remainder = sql`CAST(${known.square} - CAST(${guess} AS HUGEINT) * ${guess} AS DOUBLE)`;
        return finish(sql`${guess} + CAST(${remainder} / greatest(2 * ${guess}, 1) AS BIGINT)`, known.scale);
      });
    });
}

const logarithmOf = (x: Sql): Sql => sql`CASE WHEN ${x} > 0 AND abs(${x} - 1) > ${1 / largestGain} THEN ln(${x}) END`;

const anyPower = computed({
  name: 'power',
  estimate: (x, y) =>
    sql`CASE WHEN ${x} > 0 THEN CASE WHEN abs(${y}) * (1 + abs(ln(${x}))) < ${largestGain} THEN pow(${x}, ${y}) END END`,
});

/**
 * A square, a cube or a fourth power is a product. Postgres keeps at least 16 of its digits, and at least as many places
 * as the base has, so it may round a large one.
 */
const power = onNumerics((args, call) => {
  const { context, apply, unless } = call;
  const [base, exponent] = args;
  const count = knownNumber(exponent) ?? 0;
  const isSmall = /^[234](\.0+)?$/.test(exponent.constant ?? '');
  if (!isSmall || !isDecimal(base) || base.form.scale * count > 16) return anyPower(args, call);
  const product = Array.from({ length: count }, (): Value => base).reduce((a, b) => apply('*(numeric,numeric)', a, b));
  if (!isDecimal(product)) return undefined;
  const { scale } = product.form;
  const result = { type: call.type, form: decimal(maxPrecision, scale, true) };
  const usual = withSql(result, sql`CAST(${product} AS ${duckType(result)})`);
  if (scale <= printedScale(base.form)) return usual;
  return unless(sql`abs(${approximate(context, base)}) > ${10 ** ((16 - scale) / count)}`, usual);
});

export const powerFunctions: Translations = {
  ...each('^ pow power(numeric,numeric)', power),
  'sqrt(numeric)': computed({
    name: 'sqrt',
    estimate: (x) => sql`CASE WHEN ${x} >= 0 THEN sqrt(${x}) END`,
    exact: squareRoot,
  }),
  'ln(numeric)': computed({ name: 'ln', estimate: logarithmOf, exact: naturalLogarithm }),
  'log(numeric,numeric)': computed({
    name: 'log',
    estimate: (base, x) => sql`${logarithmOf(x)} / ${logarithmOf(base)}`,
  }),
  'exp(numeric)': computed({
    name: 'exp',
    estimate: (x) => sql`CASE WHEN abs(${x}) < ${largestGain} THEN exp(${x}) END`,
  }),
};
