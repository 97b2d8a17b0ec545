import type { Context } from '../context.ts';
import { each, knownNumber, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { asText } from '../values/form.ts';
import {
  firstAddress,
  hostMask,
  hostText,
  ipv4,
  isIpv6,
  lastAddress,
  type Network,
  networkIn,
  networkMask,
  prefixKey,
  prefixLength,
  subnetsEnd,
  withNetwork,
} from '../values/networks.ts';
import { isColumn } from '../values/sharing.ts';
import type { Value } from '../values/value.ts';

const widthOf = (value: Value): Sql => sql`CASE WHEN ${isIpv6(value)} THEN 128 ELSE 32 END`;
const bitsOf = (value: Value): Sql => prefixLength(value, widthOf(value));

function printInet(context: Context, { family, address, bits }: Network): Sql {
  return sql`${family.print(context, address)} || CASE WHEN ${bits} < ${family.width} THEN '/' || ${bits} ELSE '' END`;
}

function printCidr(context: Context, network: Network): Sql {
  return sql`${network.family.print(context, firstAddress(network))} || '/' || ${network.bits}`;
}

/** Whether `inner` lies within `outer`. With `isStrict`, it must also be a smaller network. */
function isWithin(context: Context, inner: Value, outer: Value, isStrict: boolean): Sql {
  const comparison = raw(isStrict ? '>' : '>=');
  const [, octets, bits = '32'] = /^([\d.]+)(?:\/(\d+))?$/.exec(outer.constant ?? '') ?? [];
  if (octets) {
    const pattern = literal(subnetPattern(octets.split('.').map(Number), Number(bits)));
    return sql`regexp_matches(${inner}, ${pattern}) AND ${prefixLength(inner, 32)} ${comparison} ${Number(bits)}`;
  }
  return sql`${prefixKey(context, inner)} ${comparison} ${prefixKey(context, outer)} AND ${prefixKey(context, inner)} <= ${subnetsEnd(context, outer)}`;
}

/**
 * A regular expression for the addresses in an IPv4 network, which is several times faster than parsing them.
 * For 10.20.0.0/14 it is `^10\.(20|21|22|23)([./]|$)`.
 */
function subnetPattern(octets: readonly number[], bits: number): string {
  const last = Math.max(Math.ceil(bits / 8) - 1, 0);
  const count = 2 ** (8 * (last + 1) - bits);
  const first = Math.floor((octets[last] ?? 0) / count) * count;
  const choices = Array.from({ length: count }, (_, index) => first + index);
  return `^${[...octets.slice(0, last), `(${choices.join('|')})`].join('\\.')}([./]|$)`;
}

/** Postgres is left the lengths that are invalid, and -1, which stands for the whole address. */
const setMaskLength =
  (print: (value: Value, bits: Value, context: Context) => Sql): Translation =>
  ([value, bits], { context, type, unless }) => {
    const result = print(value, bits, context);
    const known = knownNumber(bits) ?? -1;
    if (known < 0 || known > 32) return unless(sql`${bits} NOT BETWEEN 0 AND ${widthOf(value)}`, result);
    // The usual next step is `network()`, which then need not parse the text that was just put together.
    const networkParts =
      type.name === 'inet' && isColumn(value) ? { host: hostText(value), bits: bits.sql } : undefined;
    return { type, form: asText, sql: sql`(${result})`, networkParts };
  };

/** Postgres is left IPv6 addresses, and results that are out of range. */
const offsetBy =
  (operator: '+' | '-'): Translation =>
  ([value, offset], { context, unless }) => {
    const network = networkIn(ipv4, value);
    const address = sql`(CAST(${network.address} AS HUGEINT) ${raw(operator)} ${offset})`;
    const isUnusual = sql`CASE WHEN ${isIpv6(value)} THEN true ELSE coalesce(${address} NOT BETWEEN 0 AND 4294967295, true) END`;
    return unless(isUnusual, printInet(context, { ...network, address: sql`CAST(${address} AS BIGINT)` }));
  };

export const networkFunctions: Translations = {
  '<<(inet,inet)': ([inner, outer], { context }) => isWithin(context, inner, outer, true),
  '<<=(inet,inet)': ([inner, outer], { context }) => isWithin(context, inner, outer, false),
  '>>(inet,inet)': ([outer, inner], { context }) => isWithin(context, inner, outer, true),
  '>>=(inet,inet)': ([outer, inner], { context }) => isWithin(context, inner, outer, false),
  '&&(inet,inet)': ([left, right], { context }) =>
    sql`${prefixKey(context, left)} <= ${subnetsEnd(context, right)} AND ${prefixKey(context, right)} <= ${subnetsEnd(context, left)}`,
  'inet_same_family(inet,inet)': ([left, right]) => sql`${isIpv6(left)} = ${isIpv6(right)}`,

  'family(inet)': ([value]) => sql`4 + 2 * CAST(${isIpv6(value)} AS INTEGER)`,
  'masklen(inet)': ([value]) => bitsOf(value),
  'host(inet)': ([value]) => hostText(value),
  'abbrev(inet)': ([value]) => value.sql,
  'text(inet)': ([value]) => sql`${hostText(value)} || '/' || ${bitsOf(value)}`,

  ...each('network cidr(inet)', ([value], { context }) =>
    withNetwork(context, value, (network) => printCidr(context, network)),
  ),
  'broadcast(inet)': ([value], { context }) =>
    withNetwork(context, value, (network) => printInet(context, { ...network, address: lastAddress(network) })),
  'netmask(inet)': ([value], { context }) =>
    withNetwork(context, value, (network) => network.family.print(context, networkMask(network))),
  'hostmask(inet)': ([value], { context }) =>
    withNetwork(context, value, (network) => network.family.print(context, hostMask(network))),
  'set_masklen(inet,int4)': setMaskLength(
    (value, bits) => sql`${hostText(value)} || CASE WHEN ${bits} = ${widthOf(value)} THEN '' ELSE '/' || ${bits} END`,
  ),
  'set_masklen(cidr,int4)': setMaskLength((value, bits, context) =>
    withNetwork(context, value, (network) => printCidr(context, { ...network, bits: bits.sql })),
  ),

  '+(inet,int8)': offsetBy('+'),
  '-(inet,int8)': offsetBy('-'),
  '-(inet,inet)': ([left, right], { unless }) =>
    unless(
      sql`${isIpv6(left)} OR ${isIpv6(right)}`,
      sql`${networkIn(ipv4, left).address} - ${networkIn(ipv4, right).address}`,
    ),
};
