import type { Bytes } from '../../parquet/bytes.ts';
import { type ColumnWriter, levels } from '../../parquet/column.ts';
import { physicalOf } from '../../parquet/schema.ts';
import { scalarIn, textLayout, widenDecimal } from '../../types/layout.ts';
import { type ColumnLayout, infiniteDate, type StoredScalar } from '../../types/stored.ts';
import type { CopyColumn } from './columns.ts';

/** Appends one value in Postgres's binary form as Parquet's PLAIN. This is the sync's hot loop: nothing allocates. */
type Decode = (input: DataView, at: number, length: number, out: Bytes) => void;

/**
 * Reports that a value needs a wider layout. The output is invalid from then on, and the range must be copied again.
 */
type OnNeedsWider = (wider: ColumnLayout) => void;

const word = 2 ** 32;
const maxInt32 = 2 ** 31 - 1;
/** The distance from Iceberg's epoch, 1970, to Postgres's, 2000. */
const epochDays = 10_957;
const epochMicroseconds = epochDays * 86_400e6;
const [epochHigh, epochLow] = [Math.floor(epochMicroseconds / word), epochMicroseconds % word];

const int16: Decode = (input, at, _, out) => out.int32(input.getInt16(at));
const int32: Decode = (input, at, _, out) => out.int32(input.getInt32(at));
const int64: Decode = (input, at, _, out) => out.int64(input.getInt32(at), input.getInt32(at + 4));
const uint32: Decode = (input, at, _, out) => out.int64(0, input.getInt32(at));
const fixed: Decode = (input, at, length, out) => out.copy(input, at, length);

const bytes: Decode = (input, at, length, out) => {
  out.int32(length);
  out.copy(input, at, length);
};

const trimmed: Decode = (input, at, length, out) => {
  let kept = length;
  while (kept >= 4 && input.getInt32(at + kept - 4) === 0x20202020) kept -= 4;
  while (kept > 0 && input.getUint8(at + kept - 1) === 0x20) kept--;
  bytes(input, at, kept, out);
};

/** A binary jsonb is a version byte followed by the text. */
const jsonb: Decode = (input, at, length, out) => bytes(input, at + 1, length - 1, out);

const date: Decode = (input, at, _, out) => {
  const days = input.getInt32(at);
  out.int32(Math.abs(days) >= maxInt32 ? Math.sign(days) * infiniteDate : days + epochDays);
};

function time(needsWider: OnNeedsWider): Decode {
  return (input, at, length, out) => {
    // Iceberg's day has no 24:00.
    if (input.getInt32(at) * word + input.getUint32(at + 4) === 86_400e6) needsWider(textLayout);
    int64(input, at, length, out);
  };
}

function timestamp(needsWider: OnNeedsWider): Decode {
  return (input, at, _, out) => {
    const high = input.getInt32(at);
    const low = input.getUint32(at + 4);
    if (high === maxInt32 && low === word - 1) out.int64(high, low);
    else if (high === -maxInt32 - 1) out.int64(high, 1);
    else {
      const newLow = low + epochLow;
      const newHigh = high + epochHigh + (newLow >= word ? 1 : 0);
      if (newHigh >= maxInt32) needsWider(textLayout);
      out.int64(newHigh, newLow | 0);
    }
  };
}

const powersOfTen = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/**
 * A binary numeric consists of four 16-bit fields (the number of digits, the weight of the first digit, the sign and
 * the display scale), followed by the digits in base 10,000. For example, 12345.60 has the digits 1, 2345 and 6000, the
 * weight 1 and the display scale 2. At a stored scale of 2, it is written as the integer 1234560.
 */
function numeric(layout: ColumnLayout, stored: StoredScalar & { kind: 'decimal' }, needsWider: OnNeedsWider): Decode {
  const { width } = physicalOf(stored);
  let wanted = layout;
  let { precision, scale } = stored;
  let mostDigits = -1;
  return (input, at, _, out) => {
    const count = input.getInt16(at);
    const weight = input.getInt16(at + 2);
    const sign = input.getUint16(at + 4);
    const display = input.getInt16(at + 6);
    // These signs mark NaN and the infinities, which a decimal cannot hold.
    if (sign > 0x4000) return needsWider(textLayout);

    const head = count > 0 && weight >= 0 ? input.getInt16(at + 8) : 0;
    const digits = head && 4 * weight + (head < 100 ? (head < 10 ? 1 : 2) : head < 1000 ? 3 : 4);
    const isFirst = mostDigits < 0;
    if (digits > mostDigits) mostDigits = digits;
    if (display > scale || digits + scale > precision || (display < scale && !wanted.mixedScale)) {
      wanted = widenDecimal(wanted, mostDigits, display, display < scale || (display > scale && !isFirst));
      const wider = scalarIn(wanted);
      if (wider.kind === 'decimal') ({ precision, scale } = wider);
      return needsWider(wanted);
    }

    // The digits, read as one integer, are multiplied by ten to this power to reach the stored scale. It is at least
    // -3, since the last base-10,000 digit may end in up to three zeros of padding.
    const exponent = count && 4 * (weight - count + 1) + scale;
    if (width > 8 || digits + scale - Math.min(exponent, 0) > 15) return wideNumeric(input, at, exponent, width, out);
    let value = 0;
    for (let index = 0; index < count; index++) value = value * 10_000 + input.getInt16(at + 8 + 2 * index);
    if (exponent < 0) value /= powersOfTen[-exponent] as number;
    else if (exponent < 16) value *= powersOfTen[exponent] as number;
    if (sign) value = -value;
    if (width === 4) out.int32(value);
    else out.int64(Math.floor(value / word), value | 0);
  };
}

/** Decodes a numeric that has more digits than a double holds exactly. */
function wideNumeric(input: DataView, at: number, exponent: number, width: number, out: Bytes): void {
  let value = 0n;
  for (let index = 0; index < input.getInt16(at); index++) {
    value = value * 10_000n + BigInt(input.getInt16(at + 8 + 2 * index));
  }
  value = exponent < 0 ? value / 10n ** BigInt(-exponent) : value * 10n ** BigInt(exponent);
  if (input.getUint16(at + 4)) value = -value;
  const start = out.reserve(width);
  // Eight bytes are a little-endian integer. More are big-endian, written as two words that overlap.
  if (width > 8) out.view.setBigInt64(start, value >> BigInt(8 * (width - 8)));
  out.view.setBigInt64(start + width - 8, value, width === 8);
}

function scalarDecoder(column: CopyColumn, needsWider: OnNeedsWider): Decode {
  const stored = scalarIn(column);
  switch (stored.kind) {
    case 'boolean':
    case 'uuid':
      return fixed;
    case 'int':
    case 'float':
      return column.sentAs === 'int2' ? int16 : int32;
    case 'long':
    case 'double':
      return column.sentAs === 'oid' || column.sentAs === 'xid' ? uint32 : int64;
    case 'decimal':
      return numeric(column, stored, needsWider);
    case 'date':
      return date;
    case 'time':
      return time(needsWider);
    case 'timestamp':
    case 'timestamptz':
      return timestamp(needsWider);
    case 'binary':
    case 'string':
      return column.trimmed ? trimmed : column.sentAs === 'jsonb' ? jsonb : bytes;
  }
}

/** An array is its dimensions, flags, element type, each dimension's length and lower bound, and the elements. */
function listDecoder(element: Decode, entries: Bytes, needsWider: OnNeedsWider): Decode {
  return (input, start, _, out) => {
    const dimensions = input.getInt32(start);
    if (dimensions === 0) return entries.byte(levels.emptyList);
    if (dimensions > 1 || input.getInt32(start + 16) !== 1) return needsWider(textLayout);
    for (let index = 0, at = start + 20; index < input.getInt32(start + 12); index++) {
      const length = input.getInt32(at);
      entries.byte((length < 0 ? levels.nullElement : levels.element) | (index > 0 ? levels.continued : 0));
      if (length >= 0) element(input, at + 4, length, out);
      at += 4 + Math.max(length, 0);
    }
  };
}

/** Returns a function that appends one row of binary COPY to the writers. */
export function rowDecoder(
  columns: readonly CopyColumn[],
  writers: readonly ColumnWriter[],
  needsWider: (column: number, wider: ColumnLayout) => void,
): (input: DataView, start: number) => void {
  const targets = writers.map(({ values, entries }, index) => {
    const column = columns[index] as CopyColumn;
    const report: OnNeedsWider = (wider) => needsWider(index, wider);
    const list = column.stored.kind === 'list';
    const scalar = scalarDecoder(column, report);
    return { values, entries, list, decode: list ? listDecoder(scalar, entries, report) : scalar };
  });
  return (input, start) => {
    let at = start + 2;
    for (const { values, entries, list, decode } of targets) {
      const length = input.getInt32(at);
      at += 4;
      if (length < 0) entries.byte(levels.null);
      else {
        if (!list) entries.byte(levels.value);
        decode(input, at, length, values);
        at += length;
      }
    }
  };
}
