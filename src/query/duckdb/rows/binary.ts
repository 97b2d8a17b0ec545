import { type Encoder, type Vector, viewOf } from './vector.ts';

/** Postgres counts dates and timestamps from 2000, and DuckDB from 1970. */
const epochDays = 10_957;
const epochMicroseconds = epochDays * 86_400_000_000;
const [epochHigh, epochLow] = [Math.floor(epochMicroseconds / 2 ** 32), epochMicroseconds % 2 ** 32];

const [maxInt32, minInt32] = [2 ** 31 - 1, -(2 ** 31)];

/** Booleans, integers, floats and times are sent as DuckDB holds them, but with the most significant byte first. */
export function bigEndian({ count, data }: Vector, width: 1 | 2 | 4 | 8): Encoder {
  const slots = viewOf(data(width));
  function write(row: number, out: DataView, at: number): number {
    if (width === 8) reverseInt64(slots, row * 8, out, at);
    else if (width === 4) out.setInt32(at, slots.getInt32(row * 4, true));
    else if (width === 2) out.setInt16(at, slots.getInt16(row * 2, true));
    else out.setUint8(at, slots.getUint8(row));
    return at + width;
  }
  return { maxBytes: count * width, write };
}

/** Both use the largest integer for `infinity`. For `-infinity`, DuckDB uses its negative and Postgres the smallest. */
export function binaryDates({ count, data }: Vector): Encoder {
  const slots = viewOf(data(4));
  function write(row: number, out: DataView, at: number): number {
    const days = slots.getInt32(row * 4, true);
    if (days === -maxInt32) out.setInt32(at, minInt32);
    else out.setInt32(at, days === maxInt32 ? days : days - epochDays);
    return at + 4;
  }
  return { maxBytes: count * 4, write };
}

/** Timestamps are treated like dates, in two halves of 32 bits, which is much faster than a BigInt. */
export function binaryTimestamps({ count, data }: Vector): Encoder {
  const slots = viewOf(data(8));
  function write(row: number, out: DataView, at: number): number {
    let high = slots.getInt32(row * 8 + 4, true);
    let low = slots.getUint32(row * 8, true);
    if (high === minInt32 && low === 1) low = 0;
    else if (high !== maxInt32 || low !== 2 ** 32 - 1) {
      high -= epochHigh + (low < epochLow ? 1 : 0);
      low -= epochLow;
    }
    out.setInt32(at, high);
    out.setUint32(at + 4, low);
    return at + 8;
  }
  return { maxBytes: count * 8, write };
}

/** DuckDB holds an interval as months, days and microseconds. Postgres sends them in the opposite order. */
export function binaryIntervals({ count, data }: Vector): Encoder {
  const slots = viewOf(data(16));
  function write(row: number, out: DataView, at: number): number {
    reverseInt64(slots, row * 16 + 8, out, at);
    out.setInt32(at + 8, slots.getInt32(row * 16 + 4, true));
    out.setInt32(at + 12, slots.getInt32(row * 16, true));
    return at + 16;
  }
  return { maxBytes: count * 16, write };
}

/** DuckDB holds a UUID as a signed 128-bit integer, with the top bit flipped so that it sorts like its text. */
export function binaryUuids({ count, data }: Vector): Encoder {
  const slots = viewOf(data(16));
  function write(row: number, out: DataView, at: number): number {
    reverseInt64(slots, row * 16 + 8, out, at);
    reverseInt64(slots, row * 16, out, at + 8);
    out.setUint8(at, out.getUint8(at) ^ 0x80);
    return at + 16;
  }
  return { maxBytes: count * 16, write };
}

function reverseInt64(source: DataView, start: number, out: DataView, at: number): void {
  out.setInt32(at, source.getInt32(start + 4, true));
  out.setInt32(at + 4, source.getInt32(start, true));
}
