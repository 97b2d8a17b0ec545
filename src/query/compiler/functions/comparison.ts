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
import { roughlyEqual } from './json-fields.ts';

/** Each type of a group compares with each. */
const groups =
  `int2|int4|int8 float4|float8 text|name date|timestamp|timestamptz numeric bool bpchar bytea uuid oid tid time
  interval anyenum anyarray record jsonb inet citext vector`.split(/\s+/);

export const comparisons: Translations = Object.assign(
  {},
  ...groups.flatMap((types) =>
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

/** Keys that stand for the operands under an operator, if it is a comparison that DuckDB can make. */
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
  const compared = purpose === 'equality' ? roughlyEqual(operands) : operands;
  return ifKeyed(() => aligned(context, compared)?.map((operand) => key(context, operand, purpose, collation)));
}

/** The operands in forms whose keys can be compared. */
function aligned(context: Context, operands: readonly Value[]): readonly Value[] | undefined {
  const { type } = at(operands, 0);
  if (isString(type)) return operands.map((operand) => typed(context, 'text', unpadded(operand)));
  if (operands.every((operand) => operand.type.name === type.name)) return unify(context, operands);
  if (!operands.every(isComputable)) return undefined;
  const datetime = commonDatetimeType(operands);
  if (!datetime) return operands;
  // A date may lie past the last timestamp.
  const moments = context.assumes('time')
    ? operands.map((operand) => castDatetime(context, operand, datetime))
    : [undefined];
  return moments.every((each) => each !== undefined) ? moments : undefined;
}
