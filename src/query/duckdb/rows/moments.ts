import { placePoint, writeDigits } from './numbers.ts';
import { type Encoder, int64, type Vector, viewOf, writeAscii } from './vector.ts';

const [dash, colon, space] = [0x2d, 0x3a, 0x20];
const dayMicroseconds = 86_400_000_000;

/** Days since 1970. */
const firstDayAD = -719_162;

/** Prints dates, which DuckDB counts in days since 1970. */
export function dates({ count, data }: Vector): Encoder {
  const slots = viewOf(data(4));
  function write(row: number, out: DataView, at: number): number {
    const days = slots.getInt32(row * 4, true);
    if (Math.abs(days) === 2 ** 31 - 1) return writeInfinity(out, at, days);
    return writeEra(out, writeDay(out, at, days), days);
  }
  return { room: count * '1234567-12-12 BC'.length, write };
}

/** Prints timestamps, which DuckDB counts in microseconds since 1970. */
export function timestamps({ count, data }: Vector, zone: string): Encoder {
  const slots = viewOf(data(8));
  function write(row: number, out: DataView, at: number): number {
    const moment = int64(slots, row * 8);
    if (Math.abs(moment) < 2 ** 52) {
      const days = Math.floor(moment / dayMicroseconds);
      return writeMoment(out, at, days, moment - days * dayMicroseconds, zone);
    }
    const [exact, day] = [slots.getBigInt64(row * 8, true), BigInt(dayMicroseconds)];
    if (exact === 2n ** 63n - 1n || exact === 1n - 2n ** 63n) return writeInfinity(out, at, moment);
    const time = ((exact % day) + day) % day;
    return writeMoment(out, at, Number((exact - time) / day), Number(time), zone);
  }
  return { room: count * '123456-12-12 12:12:12.123456+00 BC'.length, write };
}

function writeMoment(out: DataView, start: number, days: number, microseconds: number, zone: string): number {
  const minutes = Math.floor(microseconds / 60e6);
  let at = writeField(out, writeDay(out, start, days), space, (minutes / 60) | 0);
  at = writeField(out, at, colon, minutes % 60);
  out.setUint8(at, colon);
  at = placePoint(out, writeDigits(out, at + 1, microseconds - minutes * 60e6, 8), 6, true);
  return writeEra(out, writeAscii(out, at, zone), days);
}

/** The calendar repeats every 400 years, and a year that starts in March has its leap day last. */
function writeDay(out: DataView, at: number, days: number): number {
  const sinceMarch = days + 719_468;
  const cycle = Math.floor(sinceMarch / 146_097);
  const ofCycle = (sinceMarch - cycle * 146_097) | 0;
  const century = ((4 * ofCycle + 3) / 146_097) | 0;
  const ofCentury = ofCycle - century * 36_524;
  const years = ((4 * ofCentury + 3) / 1461) | 0;
  const ofYear = ofCentury - ((years * 1461) >> 2);
  const months = ((5 * ofYear + 2) / 153) | 0;
  const year = cycle * 400 + century * 100 + years + (months < 10 ? 0 : 1);
  const afterYear = writeDigits(out, at, year > 0 ? year : 1 - year, 4);
  const afterMonth = writeField(out, afterYear, dash, ((months + 2) % 12) + 1);
  return writeField(out, afterMonth, dash, ofYear - (((153 * months + 2) / 5) | 0) + 1);
}

/** A separator and two digits. */
function writeField(out: DataView, at: number, separator: number, value: number): number {
  out.setUint8(at, separator);
  out.setUint16(at + 1, 0x3030 + (((value / 10) | 0) << 8) + (value % 10));
  return at + 3;
}

function writeEra(out: DataView, at: number, days: number): number {
  return days < firstDayAD ? writeAscii(out, at, ' BC') : at;
}

function writeInfinity(out: DataView, at: number, sign: number): number {
  return writeAscii(out, at, sign < 0 ? '-infinity' : 'infinity');
}
