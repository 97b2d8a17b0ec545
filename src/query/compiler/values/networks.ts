import type { Type } from '../../catalog/catalog.ts';
import type { Context } from '../context.ts';
import { join, literal, raw, type Sql, type SqlPart, sql } from '../sql.ts';
import { outOfLine, using } from './sharing.ts';
import { sortableBytes } from './sortable-bytes.ts';
import { typed, type Value } from './value.ts';

/**
 * `inet` and `cidr` values are held as Postgres's text, such as `192.0.2.1`, `192.0.2.0/24` or `2001:db8::1`. A `cidr`
 * always shows its prefix length, and an `inet` shows it unless it covers the whole address.
 */

/** IPv4 or IPv6. Each has its own integer type, since DuckDB is much slower with 128 bits than with 64. */
export interface AddressFamily {
  readonly version: 4 | 6;
  /** The number of bits in an address. */
  readonly width: number;
  /** The DuckDB type of an address as a number. */
  readonly integer: Sql;
  parse(host: Sql): Sql;
  print(context: Context, address: Sql): Sql;
}

export const ipv4: AddressFamily = {
  version: 4,
  width: 32,
  integer: raw('BIGINT'),
  // A dot product splits the text only once. Its doubles are exact for 32 bits.
  parse: (host) =>
    sql`CAST(list_dot_product(CAST(string_split(${host}, '.') AS DOUBLE[]), CAST([16777216, 65536, 256, 1] AS DOUBLE[])) AS BIGINT)`,
  print: (context, address) =>
    using(
      context,
      typed(context, 'int8', address),
      (number) =>
        sql`concat(${number} >> 24, '.', (${number} >> 16) & 255, '.', (${number} >> 8) & 255, '.', ${number} & 255)`,
    ),
};

const ipv6: AddressFamily = {
  version: 6,
  width: 128,
  integer: raw('UHUGEINT'),
  parse: parseIpv6,
  print: printIpv6,
};

/** The groups before `::` are aligned left and those after it right. Only `::` or `::ffff:` can precede a dotted end. */
function parseIpv6(host: Sql): Sql {
  const half = (index: number, pad: 'rpad' | 'lpad'): Sql => {
    const groups = sql`'0000' || replace(split_part(${host}, '::', ${index}), ':', ':000') || ':'`;
    const digits = sql`${raw(pad)}(regexp_replace(${groups}, '0*(\w{4}):', '\1', 'g'), 32, '0')`;
    return sql`CAST(CAST(unhex(${digits}) AS BIT) AS UHUGEINT)`;
  };
  const prefix = sql`CASE WHEN starts_with(${host}, '::ffff:') THEN ${0xffff_0000_0000} ELSE 0 END`;
  const embedded = ipv4.parse(sql`regexp_extract(${host}, '[^:]*$')`);
  return sql`CASE WHEN contains(${host}, '.') THEN CAST(${prefix} + ${embedded} AS UHUGEINT)
    ELSE ${half(1, 'rpad')} | ${half(2, 'lpad')} END`;
}

/** The first of the longest runs of two or more zero groups becomes `::`. An embedded IPv4 address is shown dotted. */
function printIpv6(context: Context, address: Sql): Sql {
  const withText = (text: Sql, build: (text: Value) => Sql): Sql => using(context, typed(context, 'text', text), build);
  const compressed = (groups: Value): Sql => {
    const runs = [8, 7, 6, 5, 4, 3, 2].map((length) => literal(`${':0'.repeat(length)}:`));
    const cases = runs.map((run) => sql`WHEN contains(${groups}, ${run}) THEN regexp_replace(${groups}, ${run}, '::')`);
    return sql`regexp_replace(CASE ${join(cases, ' ')} ELSE ${groups} END, '^:(\w)|(\w):$', '\1\2', 'g')`;
  };
  return withText(sql`lpad(lower(hex(${address})), 32, '0')`, (digits) => {
    // This has a colon on each side of every group, as in `:2001:db8:0:0:0:0:0:1:`.
    const groups = sql`(regexp_replace(regexp_replace(${digits}, '....', ':\0', 'g'), ':0{1,3}', ':', 'g') || ':')`;
    const dotted = ipv4.print(context, sql`CAST('0x' || right(${digits}, 8) AS BIGINT)`);
    return sql`CASE WHEN regexp_matches(${digits}, '^0{20}ffff') THEN '::ffff:' || ${dotted}
      WHEN regexp_matches(${digits}, '^0{24,27}[^0]') THEN '::' || ${dotted} ELSE ${withText(groups, compressed)} END`;
  });
}

export function isNetwork(type: Type): boolean {
  return type.name === 'inet' || type.name === 'cidr';
}

/** The parts of a value whose family is known, as numbers. */
export interface Network {
  readonly family: AddressFamily;
  readonly address: Sql;
  /** The prefix length. */
  readonly bits: Sql;
}

export function networkIn(family: AddressFamily, value: Value): Network {
  const { host = hostText(value), bits = prefixLength(value, family.width) } = value.networkParts ?? {};
  return { family, address: family.parse(host), bits };
}

/** Builds an expression for each family, and chooses between them in each row. The result is null for a null value. */
export function withNetwork(context: Context, value: Value, build: (network: Network) => Sql): Sql {
  const text = value.networkParts?.host ?? value;
  return sql`CASE WHEN ${isIpv6(text)} THEN ${outOfLine(context, [value], build(networkIn(ipv6, value)))}
    WHEN ${text} IS NOT NULL THEN ${build(networkIn(ipv4, value))} END`;
}

export function isIpv6(text: SqlPart): Sql {
  return sql`contains(${text}, ':')`;
}

/** The address without its prefix length. Most values have none, and the test is cheaper than the split. */
export function hostText(text: SqlPart): Sql {
  return sql`CASE WHEN contains(${text}, '/') THEN split_part(${text}, '/', 1) ELSE ${text} END`;
}

export function prefixLength(text: SqlPart, width: SqlPart): Sql {
  return sql`CASE WHEN contains(${text}, '/') THEN CAST(split_part(${text}, '/', 2) AS INTEGER) WHEN ${text} IS NOT NULL THEN ${width} END`;
}

/** The bits after the prefix are set. */
export function hostMask({ family, bits }: Network): Sql {
  return sql`(${allOnes(family)} >> CAST(${bits} AS ${family.integer}))`;
}

export function networkMask(network: Network): Sql {
  return sql`xor(${allOnes(network.family)}, ${hostMask(network)})`;
}

function allOnes({ width, integer }: AddressFamily): Sql {
  return sql`CAST(${literal(String(2n ** BigInt(width) - 1n))} AS ${integer})`;
}

export function firstAddress(network: Network): Sql {
  return sql`(${network.address} & ${networkMask(network)})`;
}

export function lastAddress(network: Network): Sql {
  return sql`(${network.address} | ${hostMask(network)})`;
}

/**
 * Keys under which a network sorts just before all of its subnets, and `subnetsEnd` just after them. So containment is
 * two inequalities with one operand on each side, for which DuckDB has a fast join.
 */
export function prefixKey(context: Context, text: Value): Sql {
  return withNetwork(context, text, (network) => keyOf(network, firstAddress(network), network.bits));
}

export function subnetsEnd(context: Context, text: Value): Sql {
  return withNetwork(context, text, (network) => keyOf(network, lastAddress(network), sql`255`));
}

/** Postgres sorts by family, network and prefix length, and then by the bits after the prefix. */
export function networkOrderKey(context: Context, text: Value): Sql {
  return withNetwork(context, text, (network) => {
    const { family, address, bits } = network;
    return keyOf(network, firstAddress(network), bits, sql`CASE WHEN ${bits} < ${family.width} THEN ${address} END`);
  });
}

function keyOf({ family }: Network, address: Sql, bits: Sql, ...rest: Sql[]): Sql {
  return sortableBytes([raw(String(family === ipv6)), address, sql`CAST(${bits} AS UTINYINT)`, ...rest]);
}

/** Casts a `cidr` to `inet`, which drops a prefix length that covers the whole address. */
export function cidrAsInet(cidr: Value, inet: Type): Value {
  const text = sql`regexp_replace(${cidr}, '^([\d.]+)/32$|/128$', '\1')`;
  return { type: inet, form: cidr.form, sql: text };
}

/** The binary format: a byte each for the family, the prefix length, whether it is a `cidr` and the address's size. */
export function networkBytes(context: Context, value: Value): Sql {
  return withNetwork(context, value, ({ family, address, bits }) => {
    const header = [family === ipv4 ? 2 : 3, bits, Number(value.type.name === 'cidr'), family.width / 8];
    return sql`unhex(printf('%02x%02x%02x%02x', ${header}) || lpad(hex(${address}), ${family.width / 4}, '0'))`;
  });
}
