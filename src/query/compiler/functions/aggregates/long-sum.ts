import { literal, type Sql, sql } from '../../sql.ts';
import { bridgeText } from '../../values/bridge.ts';
import { type DecimalValue, isDecimal, printedScale } from '../../values/decimal.ts';
import { asText } from '../../values/form.ts';
import { unscaled } from '../../values/unscaled.ts';
import { type PostgresSql, typed, type Value } from '../../values/value.ts';
import type { Group } from './group.ts';

/** A sum as a few numbers that are yet to be added, each as text or null, and the scale to print the total with. */
interface PartialSums {
  readonly terms: readonly Sql[];
  readonly scale: Sql;
}

/**
 * Adds numerics whose total has more digits than DuckDB's widest decimal. DuckDB cuts each number into integers and adds
 * those, and Postgres then adds the few partial sums of each group. For 1.5 and 2.75 it gets `3,1250000000000000000e-18`.
 */
export function longSum(value: Value, group: Group): Value | undefined {
  const { context, distinct } = group;
  if (distinct || value.type.name !== 'numeric') return undefined;
  const { terms, scale } = isDecimal(value) ? ofDecimals(value, group) : ofTexts(value, group);
  const list = typed(context, 'text', sql`concat_ws(',', ${terms})`);
  const places = typed(context, 'int4', sql`CAST(${scale} AS INTEGER)`);
  const remote: PostgresSql = (pass) => {
    const total = `(SELECT sum(term::numeric) FROM unnest(string_to_array(${pass(list)}, ',')) term)`;
    return `round(${total}, ${pass(places)})`;
  };
  return {
    type: value.type,
    form: asText,
    sql: bridgeText(context, { name: 'sum(numeric)', type: value.type, remote }),
  };
}

/** Splits each unscaled value into about 1e19 times a high part, and the exact rest. */
function ofDecimals(value: DecimalValue, { context, fold }: Group): PartialSums {
  const { scale } = value.form;
  const digits = sql`CAST(${unscaled(context, value)} AS HUGEINT)`;
  const high = sql`CAST(CAST(${digits} AS DOUBLE) / 1e19 AS HUGEINT)`;
  const low = sql`${digits} - ${high} * 10000000000000000000`;
  const terms = [scaled(fold('sum', high), 19 - scale), scaled(fold('sum', low), -scale)];
  return { terms, scale: sql`${printedScale(value.form)}` };
}

/** A fraction is cut into this many pieces of this many digits, each of which fits a BIGINT. */
const [pieces, pieceDigits] = [3, 18];

/** The rare values that do not fit the pieces, such as `NaN`, go to Postgres as they are. */
function ofTexts(text: Value, { fold }: Group): PartialSums {
  const isUsual = sql`regexp_full_match(${text}, '-?\d{1,24}(\.\d{1,${pieces * pieceDigits}})?')`;
  const usual = sql`CASE WHEN ${isUsual} THEN ${text} END`;
  const sign = sql`CASE WHEN starts_with(${text}, '-') THEN -1 ELSE 1 END`;
  const fraction = sql`(split_part(${usual}, '.', 2) || ${literal('0'.repeat(pieces * pieceDigits))})`;
  const fractions = Array.from({ length: pieces }, (_, index) => {
    const piece = sql`CAST(substr(${fraction}, ${index * pieceDigits + 1}, ${pieceDigits}) AS BIGINT)`;
    return scaled(fold('sum', sql`${piece} * ${sign}`), -(index + 1) * pieceDigits);
  });
  const whole = scaled(fold('sum', sql`CAST(split_part(${usual}, '.', 1) AS HUGEINT)`), 0);
  const others = fold('string_agg', sql`CASE WHEN ${usual} IS NULL THEN ${text} END`);
  return { terms: [whole, ...fractions, others], scale: fold('max', sql`strlen(split_part(${text}, '.', 2))`) };
}

function scaled(integer: Sql, exponent: number): Sql {
  return sql`CAST(${integer} AS VARCHAR) || ${literal(`e${exponent}`)}`;
}
