import type { Cell } from '../../compiler/values/output.ts';
import { type Encoder, int64, type Vector, viewOf, writeAscii } from './vector.ts';

const [minus, point, zero] = [0x2d, 0x2e, 0x30];

/** A sign, 39 digits and a point. */
const longest = 41;

/** Prints integers and decimals. */
export function numbers({ count, data }: Vector, { wide, scale, ragged }: Cell & { kind: 'number' }): Encoder {
  const width = wide ? 16 : 8;
  const slots = viewOf(data(width));

  function write(row: number, out: DataView, start: number): number {
    const offset = row * width;
    const value = int64(slots, offset);
    let at = start;
    if (slots.getInt8(offset + width - 1) < 0) out.setUint8(at++, minus);
    const isSafe = Number.isSafeInteger(value) && (!wide || int64(slots, offset + 8) === (value < 0 ? -1 : 0));
    const end = isSafe
      ? writeDigits(out, at, Math.abs(value), scale + 1)
      : writeAscii(out, at, longDigits(slots, offset, wide).padStart(scale + 1, '0'));
    return scale === 0 ? end : placePoint(out, end, scale, ragged);
  }
  return { room: count * longest, write };
}

function longDigits(slots: DataView, offset: number, wide: boolean): string {
  const value = wide
    ? (slots.getBigInt64(offset + 8, true) << 64n) + slots.getBigUint64(offset, true)
    : slots.getBigInt64(offset, true);
  return String(value < 0 ? -value : value);
}

/** Writes a safe integer that is not negative, with zeros before it to make `least` digits. */
export function writeDigits(out: DataView, at: number, value: number, least: number): number {
  if (value >= 1e9) {
    const low = value % 1e9;
    return writeDigits(out, writeDigits(out, at, (value - low) / 1e9, least - 9), low, 9);
  }
  let rest = value | 0;
  let length = 1;
  for (let power = 10; power <= rest; power *= 10) length++;
  const end = at + Math.max(length, least);
  for (let place = end - 1; place >= at; place--) {
    const higher = (rest / 10) | 0;
    out.setUint8(place, zero + rest - higher * 10);
    rest = higher;
  }
  return end;
}

/** Puts a point before the last `scale` digits. If `ragged`, the fraction loses its trailing zeros. */
export function placePoint(out: DataView, digitsEnd: number, scale: number, ragged: boolean): number {
  const fraction = digitsEnd - scale;
  let end = digitsEnd;
  while (ragged && end > fraction && out.getUint8(end - 1) === zero) end--;
  if (end === fraction) return end;
  for (let place = end; place > fraction; place--) out.setUint8(place, out.getUint8(place - 1));
  out.setUint8(fraction, point);
  return end + 1;
}
