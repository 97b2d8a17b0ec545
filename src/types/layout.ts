import type { ColumnLayout, StoredScalar, StoredType } from './stored.ts';

/** A source column's type, with domains replaced by their base types. */
export interface SourceType {
  /** A built-in type's name, `enum`, `array`, or `other`. */
  readonly base: string;
  /** The length, or the precision and scale, as Postgres packs them; -1 if there is none. */
  readonly modifier: number;
  readonly element?: SourceType;
}

/** The Postgres types that have an Iceberg equivalent, except numeric. The sync copies them in binary. */
const icebergEquivalents: Readonly<Record<string, Exclude<StoredScalar['kind'], 'decimal'>>> = {
  bool: 'boolean',
  int2: 'int',
  int4: 'int',
  int8: 'long',
  oid: 'long',
  xid: 'long',
  float4: 'float',
  float8: 'double',
  date: 'date',
  time: 'time',
  timestamp: 'timestamp',
  timestamptz: 'timestamptz',
  uuid: 'uuid',
  bytea: 'binary',
};

const widestDecimal = 38;
/** The most digits that fit 64 bits. */
const narrowDecimal = 18;

/** Stores values as Postgres's text for them, which works for any value of any type. */
export const textLayout: ColumnLayout = { stored: { kind: 'string' } };

/** Returns the layout that a sync tries first for a type. The sync widens it if it meets a value that does not fit. */
export function firstLayout(type: SourceType): ColumnLayout {
  if (type.element) return { stored: { kind: 'list', element: scalarOf(type.element) } };
  return type.base === 'bpchar' && type.modifier >= 0 ? { ...textLayout, trimmed: true } : { stored: scalarOf(type) };
}

function scalarOf({ base, modifier }: SourceType): StoredScalar {
  if (base !== 'numeric') return { kind: icebergEquivalents[base] ?? 'string' };
  // The modifier is 4 more than the precision and scale packed together. A negative scale reads as a huge one here, and
  // so the column is treated as an unconstrained numeric.
  const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0x7ff];
  const declared = modifier >= 0 && precision <= widestDecimal && scale <= precision;
  return declared ? { kind: 'decimal', precision, scale } : { kind: 'decimal', precision: narrowDecimal, scale: 0 };
}

/** Returns the stored type of a column's values, or of their elements if they are lists. */
export function scalarIn({ stored }: ColumnLayout): StoredScalar {
  return stored.kind === 'list' ? stored.element : stored;
}

/**
 * Widens a decimal layout, or a list of decimals, to hold `digits` before the point and `scale` after it. The precision
 * steps to 18 and then to 38, and past that the column becomes text.
 */
export function widenDecimal(layout: ColumnLayout, digits: number, scale: number, mixedScale: boolean): ColumnLayout {
  const old = scalarIn(layout);
  if (old.kind !== 'decimal') return layout;
  const newScale = Math.max(scale, old.scale);
  const precision = [old.precision, narrowDecimal, widestDecimal].find(
    (candidate) => candidate >= Math.max(old.precision, digits + newScale),
  );
  if (!precision) return textLayout;
  const decimal = { kind: 'decimal', precision, scale: newScale } as const;
  const stored = layout.stored.kind === 'list' ? ({ kind: 'list', element: decimal } as const) : decimal;
  return mixedScale || layout.mixedScale ? { stored, mixedScale: true } : { stored };
}

/**
 * Of two ways to store one Postgres type, returns the narrowest that both can widen to. A decimal that gains places may
 * then lack whole digits for some values, which widens it again in the usual way.
 */
export function commonType(a: StoredType, b: StoredType): StoredType {
  if (a.kind !== b.kind) return textLayout.stored;
  const [first, second] = [scalarIn({ stored: a }), scalarIn({ stored: b })];
  if (first.kind !== 'decimal' || second.kind !== 'decimal') return a;
  const precision = Math.max(first.precision, second.precision);
  const decimal = { kind: 'decimal', precision, scale: Math.max(first.scale, second.scale) } as const;
  return a.kind === 'list' ? { kind: 'list', element: decimal } : decimal;
}
