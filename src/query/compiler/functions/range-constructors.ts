import { type Context, raise } from '../context.ts';
import type { Translation, Translations } from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { asText, isDatetime } from '../values/form.ts';
import { canonical } from '../values/print.ts';
import { elementKey, isReadableRange, type RangeBound, type RangeParts, type rangeTypes } from '../values/ranges.ts';
import { share, using } from '../values/sharing.ts';
import { typed, type Value, withSql } from '../values/value.ts';

/** The types whose ranges Postgres rewrites as `[lower,upper)`. */
const discreteTypes = ['int4', 'int8', 'date'];

/** `int4range(1, 5, '[]')` and its like. The result keeps its parts, so that an operator need not parse its text. */
const construct: Translation = ([lower, upper, ...rest], { context, type }) => {
  const brackets = rest[0] ? rest[0].constant : '[)';
  if (!brackets || !/^[[(][\])]$/.test(brackets) || !isReadableRange(context, type)) return undefined;
  const parts = rangeOf(context, lower, upper, brackets);
  const shared = (build: (parts: RangeParts) => Sql): Sql =>
    share(context, [lower, upper], ([low = lower, high = upper]) =>
      withSql(lower, build(rangeOf(context, low, high, brackets))),
    ).sql;
  return { type, form: asText, sql: rangeText(context, parts), rangeParts: { ...parts, shared } };
};

/** The parts of a range between two values, in its canonical form. A null value leaves that side unbounded. */
function rangeOf(context: Context, lower: Value, upper: Value, brackets: string): RangeParts {
  const [includesLower, includesUpper] = [brackets.startsWith('['), brackets.endsWith(']')];
  const isDiscrete = discreteTypes.includes(lower.type.name);

  const [low, high] = [elementKey(context, lower), elementKey(context, upper)];
  const hasNothingBetween = isDiscrete && brackets === '()' ? sql`${successor(lower)} = ${high}` : sql`false`;
  const isEmpty = sql`CASE
    WHEN ${low} > ${high} THEN ${raise('22000', 'range lower bound must be less than or equal to range upper bound')}
    WHEN ${low} = ${high} THEN ${raw(String(brackets !== '[]'))} ELSE coalesce(${hasNothingBetween}, false) END`;

  const bound = (given: Value, isIncluded: boolean, isRewritten: boolean): RangeBound => {
    const exact =
      given.type.name === 'numeric' ? withSql({ ...given, form: asText }, canonical(context, given)) : given;
    // An infinite date has no successor, and keeps its bracket.
    const changesBracket =
      isRewritten && given.type.name === 'date' ? sql`isfinite(${given})` : raw(String(isRewritten));
    return {
      value: withSql(exact, sql`CASE WHEN NOT ${isEmpty} THEN ${isRewritten ? successor(given) : exact} END`),
      isInclusive: sql`(NOT ${isEmpty} AND ${given} IS NOT NULL AND ${changesBracket} <> ${raw(String(isIncluded))})`,
      isUnbounded: sql`(NOT ${isEmpty} AND ${given} IS NULL)`,
    };
  };
  return {
    isEmpty,
    isPresent: sql`true`,
    lower: bound(lower, includesLower, isDiscrete && !includesLower),
    upper: bound(upper, includesUpper, isDiscrete && includesUpper),
  };
}

function successor(value: Value): Sql {
  if (value.type.name !== 'date') return sql`(${value} + 1)`;
  return sql`CASE WHEN ${value} = DATE '5874897-12-31' THEN ${raise('22008', 'date out of range')} ELSE ${value} + 1 END`;
}

function rangeText(context: Context, { isEmpty, lower, upper }: RangeParts): Sql {
  const quoted = (text: Value): Sql =>
    sql`CASE WHEN contains(${text}, ' ') THEN '"' || ${text} || '"' ELSE ${text} END`;
  const boundText = ({ value }: RangeBound): Sql => {
    const text = canonical(context, value);
    return isDatetime(value.type) ? using(context, typed(context, 'text', text), quoted) : text;
  };
  return sql`CASE WHEN ${isEmpty} THEN 'empty' ELSE concat(CASE WHEN ${lower.isInclusive} THEN '[' ELSE '(' END,
    ${boundText(lower)}, ',', ${boundText(upper)}, CASE WHEN ${upper.isInclusive} THEN ']' ELSE ')' END) END`;
}

const elementTypes: Readonly<Record<(typeof rangeTypes)[number], string>> = {
  int4range: 'int4',
  int8range: 'int8',
  numrange: 'numeric',
  daterange: 'date',
  tsrange: 'timestamp',
  tstzrange: 'timestamptz',
};

export const rangeConstructors: Translations = Object.fromEntries(
  Object.entries(elementTypes).flatMap(([range, element]) => [
    [`${range}(${element},${element})`, construct],
    [`${range}(${element},${element},text)`, construct],
  ]),
);
