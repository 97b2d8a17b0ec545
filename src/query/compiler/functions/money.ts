import { each, type Translation, type Translations } from '../expressions/translation.ts';
import { raw, sql } from '../sql.ts';
import { isDefault } from '../values/bridge.ts';
import { decimal, isDecimal, narrowPrecision } from '../values/decimal.ts';
import { rescaled, unscaled } from '../values/unscaled.ts';
import { dividing, integers } from './integer.ts';
import { onNumerics } from './numeric-arguments.ts';
import { rounded } from './numeric-rounding.ts';

/* Like Postgres, DuckDB holds `money` as a 64-bit count of cents. */

/** Postgres gets the rows whose result may be near the end of the range, and raises its own error for an overflow. */
const arithmetic =
  (operator: string): Translation =>
  ([left, right], { unless }) => {
    const float = sql`(CAST(${left} AS DOUBLE) ${raw(operator)} CAST(${right} AS DOUBLE))`;
    const isFloat = [left, right].some(({ type }) => type.name.startsWith('float'));
    const result = isFloat
      ? sql`CAST(${float} AS BIGINT)`
      : sql`${left} ${raw(operator === '/' ? '//' : operator)} ${right}`;
    return unless(sql`NOT abs(${float}) < 9e18`, result);
  };

/** The number of cents in a unit depends on `lc_monetary`. */
const inHundredths =
  (translation: Translation): Translation =>
  (args, call) =>
    isDefault(call.context, 'lc_monetary') ? translation(args, call) : undefined;

const cents = decimal(narrowPrecision, 2, false);

const fromNumeric: Translation = ([value], { context, unless }) => {
  const amount = isDecimal(value) ? rounded(context, 'round', value, cents.scale) : undefined;
  if (!amount || !isDecimal(amount)) return undefined;
  return unless(sql`abs(CAST(${amount} AS DOUBLE)) > 9e16`, sql`CAST(${unscaled(context, amount)} AS BIGINT)`);
};

const numbers = `${integers}|float4|float8`;

export const moneyFunctions: Translations = {
  '+(money,money)': arithmetic('+'),
  '-(money,money)': arithmetic('-'),
  ...each(`*(money,${numbers})`, arithmetic('*')),
  ...each(`*(${numbers},money)`, arithmetic('*')),
  ...each(`/(money,${numbers})`, arithmetic('/')),
  '/(money,money)': ([left, right]) => dividing(left, right, sql`CAST(${left} AS DOUBLE) / CAST(${right} AS DOUBLE)`),

  'numeric(money)': inHundredths(([amount], { type }) => ({ type, form: cents, sql: rescaled(amount.sql, cents) })),
  'money(numeric)': onNumerics(inHundredths(fromNumeric)),
  ...each(
    'money(int4|int8)',
    inHundredths(([whole], { unless }) =>
      unless(sql`${whole} NOT BETWEEN -9e16 AND 9e16`, sql`CAST(${whole} AS BIGINT) * 100`),
    ),
  ),
};
