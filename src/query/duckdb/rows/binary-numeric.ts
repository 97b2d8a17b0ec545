import type { Encoder } from './vector.ts';

const [minus, point, zero, nine, letterN] = [0x2d, 0x2e, 0x30, 0x39, 0x4e];

/** The values of the sign field, from Postgres's numeric.c. */
const signs = { positive: 0, negative: 0x4000, nan: 0xc000, infinity: 0xd000, minusInfinity: 0xf000 } as const;

/** Postgres reads the scale of an infinity from bits of its sign field, and sends what it finds there. */
const scaleOfInfinity = 32;

const headerBytes = 8;

/** The text is written this far ahead, so that the binary digits never overwrite a character that is still unread. */
const textOffset = headerBytes + 4;

/**
 * Writes numerics in binary, given an encoder that prints them. The format has four 16-bit fields and then digits in
 * base 10,000, without leading or trailing zeros. For example, -12345.60 has 3 digits, the weight 1 (the power of the
 * first digit), a negative sign and the scale 2, and its digits are 1, 2345 and 6000.
 */
export function binaryNumerics(count: number, text: Encoder): Encoder {
  function write(row: number, out: DataView, at: number): number {
    const textStart = at + textOffset;
    const end = text.write(row, out, textStart);
    const isNegative = out.getUint8(textStart) === minus;
    const start = isNegative ? textStart + 1 : textStart;
    const first = out.getUint8(start);
    if (first === letterN) return writeHeader(out, at, 0, 0, signs.nan, 0);
    if (first > nine)
      return writeHeader(out, at, 0, 0, isNegative ? signs.minusInfinity : signs.infinity, scaleOfInfinity);

    let wholeEnd = start;
    while (wholeEnd < end && out.getUint8(wholeEnd) !== point) wholeEnd++;
    const wholeGroups = (wholeEnd - start + 3) >> 2;
    let weight = wholeGroups - 1;
    let written = 0;
    let significant = 0;
    // The groups of four characters are aligned at the point, so the first and the last may be incomplete.
    for (let group = wholeEnd - 4 * wholeGroups; group < end; group += 4) {
      if (group === wholeEnd) group++;
      let digit = 0;
      for (let index = group; index < group + 4; index++) {
        digit = digit * 10 + (index >= start && index < end ? out.getUint8(index) - zero : 0);
      }
      if (digit === 0 && written === 0) weight--;
      else {
        out.setUint16(at + headerBytes + 2 * written, digit);
        written++;
        if (digit !== 0) significant = written;
      }
    }
    const sign = isNegative ? signs.negative : signs.positive;
    return writeHeader(out, at, significant, significant > 0 ? weight : 0, sign, Math.max(end - wholeEnd - 1, 0));
  }
  return { maxBytes: text.maxBytes + count * (textOffset + 4), write };
}

/** Returns where the value ends, which is after its digits. */
function writeHeader(out: DataView, at: number, digits: number, weight: number, sign: number, scale: number): number {
  out.setUint16(at, digits);
  out.setInt16(at + 2, weight);
  out.setUint16(at + 4, sign);
  out.setUint16(at + 6, scale);
  return at + headerBytes + 2 * digits;
}
