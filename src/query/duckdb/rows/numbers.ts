import type { ColumnEncoding } from '../../compiler/values/output.ts';
import { type Encoder, int64, isExact, type Vector, viewOf, writeAscii } from './vector.ts';

const [minus, point, zero] = [0x2d, 0x2e, 0x30];

/**
 * The most bytes that a number touches: a sign, 39 digits, a point, and up to three that a four-byte write overshoots.
 */
const maxNumberBytes = 44;

/** The four digits of each number below 10,000, as a little-endian word. */
const words = Uint32Array.from({ length: 10_000 }, (_, number) =>
  Buffer.from(String(number).padStart(4, '0')).readUint32LE(),
);

/** Prints integers and decimals. */
export function numbers(
  { count, data }: Vector,
  { wide, scale, mixedScale }: ColumnEncoding & { kind: 'number' },
): Encoder {
  const width = wide ? 16 : 8;
  const slots = viewOf(data(width));
  const one = 10 ** scale;

  function write(row: number, out: DataView, start: number): number {
    const offset = row * width;
    const value = int64(slots, offset);
    if (!isExact(value) || (wide && int64(slots, offset + 8) !== (value < 0 ? -1 : 0)))
      return writeAscii(out, start, longNumber(slots, offset, wide, scale, mixedScale));
    let at = start;
    if (value < 0) out.setUint8(at++, minus);
    const size = Math.abs(value);
    if (scale === 0) return writeDigits(out, at, size, 1);
    const whole = Math.floor(size / one);
    return writeFraction(out, writeDigits(out, at, whole, 1), size - whole * one, scale, mixedScale);
  }
  return { maxBytes: count * maxNumberBytes, write };
}

function longNumber(slots: DataView, offset: number, wide: boolean, scale: number, mixedScale: boolean): string {
  const value = wide
    ? (slots.getBigInt64(offset + 8, true) << 64n) + slots.getBigUint64(offset, true)
    : slots.getBigInt64(offset, true);
  const digits = String(value < 0 ? -value : value).padStart(scale + 1, '0');
  const [whole, places] = [digits.slice(0, digits.length - scale), digits.slice(digits.length - scale)];
  const fraction = mixedScale ? places.replace(/0+$/, '') : places;
  return `${value < 0 ? '-' : ''}${whole}${fraction && '.'}${fraction}`;
}

/** Writes an exact integer that is not negative, with zeros before it to make `least` digits. */
export function writeDigits(out: DataView, start: number, value: number, least: number): number {
  if (value < 10_000 && least <= 4) {
    const length = Math.max(least, value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4);
    out.setUint32(start, (words[value] as number) >>> (32 - 8 * length), true);
    return start + length;
  }
  const higher = Math.floor(value / 10_000);
  const at = writeDigits(out, start, higher, least - 4);
  out.setUint32(at, words[value - higher * 10_000] as number, true);
  return at + 4;
}

/**
 * Writes a point and `scale` digits. With `mixedScale`, trailing zeros are dropped, and the point too if no digit is
 * left.
 */
export function writeFraction(out: DataView, at: number, digits: number, scale: number, mixedScale: boolean): number {
  if (mixedScale && digits === 0) return at;
  out.setUint8(at, point);
  let end = writeDigits(out, at + 1, digits, scale);
  while (mixedScale && out.getUint8(end - 1) === zero) end--;
  return end;
}
