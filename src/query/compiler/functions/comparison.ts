import type { Routine } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { anyForm, each, type Translations } from '../expressions/translation.ts';
import { join, type Sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { isComputable, isString } from '../values/form.ts';
import { ifKeyed, key, unpadded } from '../values/keys.ts';
import { unify } from '../values/unify.ts';
import { typed, type Value } from '../values/value.ts';
import { castDatetime, commonDatetimeType } from '../values/zones.ts';
import { withFastField } from './json-fields.ts';

/** The types within one family, such as `int2|int4|int8`, have comparison operators for every pair of them. */
const typeFamilies =
  `int2|int4|int8 float4|float8 text|name date|timestamp|timestamptz numeric money bool bpchar bytea uuid oid tid time
  interval anyenum anyarray anyrange record jsonb inet citext vector`.split(/\s+/);

export const comparisons: Translations = Object.assign(
  {},
  ...typeFamilies.flatMap((types) =>
    ['=', '<>', '<', '<=', '>', '>='].map((operator) =>
      each(
        `${operator}(${types},${types})`,
        anyForm((args, { context, collationId }) => {
          const keys = keysFor(context, operator, args, collationId);
          return keys && join(keys, ` ${operator} `);
        }),
      ),
    ),
  ),
);

/**
 * Returns an expression for each operand that DuckDB compares as `operator` compares the operands. Returns nothing if the
 * operator is not a built-in comparison, or if the type has no such key.
 */
export function comparisonKeys(
  context: Context,
  operator: Routine,
  operands: readonly Value[],
  collation: number,
): Sql[] | undefined {
  const isComparison = operator.signature !== undefined && operator.signature in comparisons;
  return isComparison ? keysFor(context, operator.name, operands, collation) : undefined;
}

function keysFor(context: Context, operator: string, operands: readonly Value[], collation: number): Sql[] | undefined {
  const purpose = operator === '=' || operator === '<>' ? 'equality' : 'order';
  const compared = purpose === 'equality' ? withFastField(operands) : operands;
  return ifKeyed(() => inCommonForm(context, compared)?.map((operand) => key(context, operand, purpose, collation)));
}

/** Converts the operands to a common type and form, so that their keys can be compared. */
function inCommonForm(context: Context, operands: readonly Value[]): readonly Value[] | undefined {
  const { type } = at(operands, 0);
  if (isString(type)) return operands.map((operand) => typed(context, 'text', unpadded(operand)));
  if (operands.every((operand) => operand.type.name === type.name)) return unify(context, operands);
  if (!operands.every(isComputable)) return undefined;
  const datetime = commonDatetimeType(operands);
  if (!datetime) return operands;
  // Dates reach further than timestamps, so the cast is safe only while values are assumed to be in DuckDB's range.
  const converted = context.assumes('time')
    ? operands.map((operand) => castDatetime(context, operand, datetime))
    : [undefined];
  return converted.every((operand) => operand !== undefined) ? converted : undefined;
}
