import type { ColumnSummary, StoredScalar } from '../types/stored.ts';
import type { Bytes } from './bytes.ts';
import { physicalOf } from './schema.ts';

/** A lower and an upper bound as Parquet's statistics hold them: in the PLAIN encoding, but without a length prefix. */
export interface Bounds {
  readonly min: Buffer;
  readonly max: Buffer;
}

/** A string of more bytes than this is shortened to a bound that is not itself a value of the column. */
const longestBound = 48;

/** Whether the value at `a` sorts before the one at `b`. */
type Before = (view: DataView, a: number, b: number) => boolean;

function compareBytes(view: DataView, a: number, b: number, length: number): number {
  for (let index = 0; index < length; index++) {
    const difference = view.getUint8(a + index) - view.getUint8(b + index);
    if (difference !== 0) return difference;
  }
  return 0;
}

function orderOf(stored: StoredScalar): Before {
  const { type, width } = physicalOf(stored);
  switch (type) {
    case 'boolean':
      return (view, a, b) => view.getUint8(a) < view.getUint8(b);
    case 'int32':
      return (view, a, b) => view.getInt32(a, true) < view.getInt32(b, true);
    case 'int64':
      return (view, a, b) =>
        (view.getInt32(a + 4, true) - view.getInt32(b + 4, true) || view.getUint32(a, true) - view.getUint32(b, true)) <
        0;
    case 'float':
      return (view, a, b) => view.getFloat32(a, true) < view.getFloat32(b, true);
    case 'double':
      return (view, a, b) => view.getFloat64(a, true) < view.getFloat64(b, true);
    case 'fixed':
      if (stored.kind === 'uuid') return (view, a, b) => compareBytes(view, a, b, width) < 0;
      return (view, a, b) => (view.getInt8(a) - view.getInt8(b) || compareBytes(view, a, b, width)) < 0;
    case 'bytes':
      return (view, a, b) => {
        const left = view.getInt32(a, true);
        const right = view.getInt32(b, true);
        return (compareBytes(view, a + 4, b + 4, Math.min(left, right)) || left - right) < 0;
      };
  }
}

/**
 * Returns the least and greatest of some PLAIN values. A long string is cut to one byte more than a bound may have, so
 * that `isExact` can tell. With a NaN among the values there is no result, because readers disagree on where NaN sorts
 * and would skip rows that match.
 */
export function extremesOf({ data, view, length }: Bytes, stored: StoredScalar): Bounds | undefined {
  if (length === 0) return undefined;
  const { type, width } = physicalOf(stored);
  const before = orderOf(stored);
  const floats = type === 'float' || type === 'double';
  let [least, greatest] = [0, 0];
  for (let at = 0; at < length; at += width || 4 + view.getInt32(at, true)) {
    if (floats && Number.isNaN(width === 4 ? view.getFloat32(at, true) : view.getFloat64(at, true))) return undefined;
    if (before(view, greatest, at)) greatest = at;
    else if (before(view, at, least)) least = at;
  }
  const valueAt = (at: number): Buffer => {
    const start = width ? at : at + 4;
    return Buffer.from(data.subarray(start, start + (width || Math.min(view.getInt32(at, true), longestBound + 1))));
  };
  const [min, max] = [valueAt(least), valueAt(greatest)];
  // Some readers sort -0 before +0, so a lower bound of zero is written as -0 and an upper one as +0.
  if (floats && floatOf(min) === 0) min[width - 1] = 0x80;
  if (floats && floatOf(max) === 0) max[width - 1] = 0;
  return { min, max };
}

function floatOf(value: Buffer): number {
  return value.length === 4 ? value.readFloatLE() : value.readDoubleLE();
}

/** Whether a result of `extremesOf` is short enough to be a bound as it is. */
export function isExact(extreme: Buffer): boolean {
  return extreme.length <= longestBound;
}

/**
 * Shortens extremes to bounds that, for text, are still valid UTF-8. The lower one is cut between two characters. The upper
 * one is cut after its last ASCII character, which is then raised by one: with a limit of three bytes, `abcde` would give
 * `abc` and `abd`. There is no result if the upper one has no character that can be raised.
 */
export function boundsOf({ min, max }: Bounds): Bounds | undefined {
  const lower = isExact(min) ? min.length : min.findLastIndex((byte) => (byte & 0xc0) !== 0x80);
  const bounds = { min: min.subarray(0, Math.max(lower, 0)), max };
  if (isExact(max)) return bounds;
  const last = max.subarray(0, longestBound).findLastIndex((byte) => byte < 0x7f);
  if (last < 0) return undefined;
  return { ...bounds, max: Buffer.concat([max.subarray(0, last), Buffer.of(max.readUint8(last) + 1)]) };
}

/** Converts bounds to the text of a `ColumnSummary`. Binary values get none, nor do UUIDs, whose order readers disagree on. */
export function boundsAsText({ min, max }: Bounds, stored: StoredScalar): Pick<ColumnSummary, 'min' | 'max'> {
  if (stored.kind === 'uuid' || stored.kind === 'binary') return {};
  const { type } = physicalOf(stored);
  const text = (value: Buffer): string => {
    if (type === 'bytes') return value.toString();
    if (type === 'float' || type === 'double') return Object.is(floatOf(value), -0) ? '-0' : String(floatOf(value));
    const bigEndian = type === 'fixed' ? value : Buffer.from(value).reverse();
    return String(BigInt.asIntN(value.length * 8, BigInt(`0x${bigEndian.toString('hex')}`)));
  };
  return { min: text(min), max: text(max) };
}
