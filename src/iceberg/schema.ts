import { physicalOf } from '../parquet/schema.ts';
import type { StoredField, StoredScalar, StoredType } from '../types/stored.ts';

/** The ids that Iceberg reserves for the two columns of a position delete file. */
export const deleteFieldIds = { path: 2_147_483_546, position: 2_147_483_545 } as const;

/** Returns a table's schema in Iceberg's JSON form. Every field is optional. */
export function schemaOf(fields: readonly StoredField[], schemaId: number): object {
  return {
    type: 'struct',
    'schema-id': schemaId,
    fields: fields.map(({ name, fieldId, stored }) => ({
      id: fieldId,
      name,
      required: false,
      type: typeOf(stored, fieldId),
    })),
  };
}

function typeOf(stored: StoredType, fieldId: number): object | string {
  if (stored.kind === 'decimal') return `decimal(${stored.precision}, ${stored.scale})`;
  if (stored.kind !== 'list') return stored.kind;
  return {
    type: 'list',
    'element-id': fieldId + 1,
    element: typeOf(stored.element, fieldId),
    'element-required': false,
  };
}

/** Whether Iceberg's schema evolution allows this change of type, so that the field may keep its id. */
export function canPromote(from: StoredType, to: StoredType): boolean {
  if (from.kind === 'list' && to.kind === 'list') return canPromote(from.element, to.element);
  if (from.kind === 'decimal' && to.kind === 'decimal')
    return from.scale === to.scale && from.precision <= to.precision;
  return from.kind === to.kind || ['int long', 'float double'].includes(`${from.kind} ${to.kind}`);
}

/** Converts a bound from the text of a `ColumnSummary` to the specification's single-value serialization. */
export function serializeBound(text: string, stored: StoredScalar): Buffer {
  if (stored.kind === 'string') return Buffer.from(text);
  if (stored.kind === 'float') return Buffer.from(Float32Array.of(Number(text)).buffer);
  if (stored.kind === 'double') return Buffer.from(Float64Array.of(Number(text)).buffer);
  const value = BigInt(text);
  const bigEndian = (size: number): Buffer =>
    Buffer.from(
      BigInt.asUintN(size * 8, value)
        .toString(16)
        .padStart(size * 2, '0'),
      'hex',
    );
  if (stored.kind !== 'decimal') return bigEndian(physicalOf(stored).width).reverse();
  let size = 1;
  while (BigInt.asIntN(size * 8, value) !== value) size++;
  return bigEndian(size);
}
