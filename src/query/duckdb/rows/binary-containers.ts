import { total } from '../../../collections/total.ts';
import { type Encoder, type Field, isNull, type Vector, viewOf, writeField } from './vector.ts';

/** The elements of an array, or one field of a record, with the OID of their type. */
export type TypedField = Field & { readonly typeId: number };

/** A list's slot holds two 64-bit numbers: the position of its first element in the child vector, and its length. */
const slotBytes = 16;

/**
 * Writes arrays of one dimension. The header has the number of dimensions, whether an element is null and the type of
 * the elements. Unless the array is empty, its length and its lower bound follow, and then the elements.
 */
export function binaryArrays({ count, data }: Vector, elementCount: number, elements: TypedField): Encoder {
  const slots = viewOf(data(slotBytes));
  function write(row: number, out: DataView, start: number): number {
    const first = slots.getUint32(row * slotBytes, true);
    const length = slots.getUint32(row * slotBytes + 8, true);
    out.setInt32(start, length > 0 ? 1 : 0);
    out.setInt32(start + 4, 0);
    out.setUint32(start + 8, elements.typeId);
    if (length === 0) return start + 12;
    out.setInt32(start + 12, length);
    out.setInt32(start + 16, 1);
    let at = start + 20;
    for (let index = first; index < first + length; index++) {
      if (isNull(elements.validity, index)) out.setInt32(start + 4, 1);
      at = writeField(elements, index, out, at);
    }
    return at;
  }
  return { maxBytes: 20 * count + 4 * elementCount + elements.maxBytes, write };
}

/** Writes records: the number of fields, and then the type and the value of each. */
export function binaryRecords(count: number, fields: readonly TypedField[]): Encoder {
  function write(row: number, out: DataView, start: number): number {
    out.setInt32(start, fields.length);
    let at = start + 4;
    for (const field of fields) {
      out.setUint32(at, field.typeId);
      at = writeField(field, row, out, at + 4);
    }
    return at;
  }
  return { maxBytes: count * (4 + 8 * fields.length) + total(fields, 'maxBytes'), write };
}

/** Writes ranges: a byte of flags, and then each bound that exists. */
export function binaryRanges(count: number, flags: Encoder, bounds: readonly Field[]): Encoder {
  function write(row: number, out: DataView, start: number): number {
    let at = flags.write(row, out, start);
    for (const bound of bounds) if (!isNull(bound.validity, row)) at = writeField(bound, row, out, at);
    return at;
  }
  return { maxBytes: flags.maxBytes + 4 * count * bounds.length + total(bounds, 'maxBytes'), write };
}
