import { writeDigits, writeFraction } from './numbers.ts';
import { copy, type Encoder, int64, isExact, type Vector, viewOf, writeAscii } from './vector.ts';

const [colon, space] = [0x3a, 0x20];
const dayMicroseconds = 86_400_000_000;

/** The first of January of the year 1, in days since 1970. */
const firstDayAD = -719_162;

/** The calendar repeats every 400 years. */
const cycleDays = 146_097;

/**
 * A direct-mapped cache of dates as text. Each slot holds the day's number (4 bytes), a length (1 byte) and the text.
 */
const [daySlots, slotBytes] = [2 ** 15, 20];
const knownDays = new DataView(new ArrayBuffer(daySlots * slotBytes));

/** Prints dates, which DuckDB counts in days since 1970. */
export function dates({ count, data }: Vector): Encoder {
  const slots = viewOf(data(4));
  function write(row: number, out: DataView, at: number): number {
    const days = slots.getInt32(row * 4, true);
    if (Math.abs(days) === 2 ** 31 - 1) return writeInfinity(out, at, days);
    return writeEra(out, writeDay(out, at, days), days);
  }
  return { maxBytes: count * '1234567-12-12 BC'.length, write };
}

/** Prints timestamps, which DuckDB counts in microseconds since 1970. */
export function timestamps({ count, data }: Vector, zone: string): Encoder {
  const slots = viewOf(data(8));
  function write(row: number, out: DataView, at: number): number {
    const datetime = int64(slots, row * 8);
    if (isExact(datetime)) {
      const days = Math.floor(datetime / dayMicroseconds);
      return writeTimestamp(out, at, days, datetime - days * dayMicroseconds, zone);
    }
    const [exact, day] = [slots.getBigInt64(row * 8, true), BigInt(dayMicroseconds)];
    if (exact === 2n ** 63n - 1n || exact === 1n - 2n ** 63n) return writeInfinity(out, at, datetime);
    const time = ((exact % day) + day) % day;
    return writeTimestamp(out, at, Number((exact - time) / day), Number(time), zone);
  }
  return { maxBytes: count * '123456-12-12 12:12:12.123456+00 BC'.length, write };
}

function writeTimestamp(out: DataView, start: number, days: number, microseconds: number, zone: string): number {
  const seconds = Math.floor(microseconds / 1e6);
  let at = writeTimeField(out, writeDay(out, start, days), space, Math.floor(seconds / 3600));
  at = writeTimeField(out, at, colon, Math.floor(seconds / 60) % 60);
  at = writeTimeField(out, at, colon, seconds % 60);
  at = writeFraction(out, at, microseconds - seconds * 1e6, 6, true);
  return writeEra(out, writeAscii(out, at, zone), days);
}

function writeDay(out: DataView, at: number, days: number): number {
  const slot = (days & (daySlots - 1)) * slotBytes;
  if (knownDays.getInt32(slot, true) !== days || knownDays.getUint8(slot + 4) === 0) {
    knownDays.setInt32(slot, days, true);
    knownDays.setUint8(slot + 4, writeAscii(knownDays, slot + 5, dayText(days)) - slot - 5);
  }
  const length = knownDays.getUint8(slot + 4);
  copy(knownDays, slot + 5, length, out, at);
  return at + length;
}

function dayText(days: number): string {
  const cycles = Math.floor(days / cycleDays);
  const date = new Date((days - cycles * cycleDays) * 86_400_000);
  const year = date.getUTCFullYear() + 400 * cycles;
  return String(year > 0 ? year : 1 - year).padStart(4, '0') + date.toISOString().slice(4, 10);
}

/** Writes a separator and two digits. */
function writeTimeField(out: DataView, at: number, separator: number, value: number): number {
  out.setUint8(at, separator);
  return writeDigits(out, at + 1, value, 2);
}

function writeEra(out: DataView, at: number, days: number): number {
  return days < firstDayAD ? writeAscii(out, at, ' BC') : at;
}

function writeInfinity(out: DataView, at: number, sign: number): number {
  return writeAscii(out, at, sign < 0 ? '-infinity' : 'infinity');
}
