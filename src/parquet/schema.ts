import type { StoredField, StoredScalar } from '../types/stored.ts';
import type { ThriftStruct } from './thrift.ts';

export const physicalTypes = { boolean: 0, int32: 1, int64: 2, float: 4, double: 5, bytes: 6, fixed: 7 } as const;

export interface Physical {
  readonly type: keyof typeof physicalTypes;
  /** Bytes in a value; 0 if each value starts with its length. */
  readonly width: number;
}

/** The encoding that the Iceberg specification gives each type. */
export function physicalOf(stored: StoredScalar): Physical {
  switch (stored.kind) {
    case 'boolean':
      return { type: 'boolean', width: 1 };
    case 'int':
    case 'date':
      return { type: 'int32', width: 4 };
    case 'long':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return { type: 'int64', width: 8 };
    case 'float':
      return { type: 'float', width: 4 };
    case 'double':
      return { type: 'double', width: 8 };
    case 'uuid':
      return { type: 'fixed', width: 16 };
    case 'binary':
    case 'string':
      return { type: 'bytes', width: 0 };
    case 'decimal':
      if (stored.precision <= 18) return physicalOf({ kind: stored.precision <= 9 ? 'int' : 'long' });
      return { type: 'fixed', width: Math.ceil((stored.precision * Math.log2(10) + 1) / 8) };
  }
}

const [optional, repeated] = [1, 2];
const microseconds = { 2: {} };

/**
 * The converted type (6), scale (7), precision (8) and logical type (10) of a SchemaElement. For the sake of older
 * readers, Parquet asks for the converted types TIME_MICROS (8) and TIMESTAMP_MICROS (10) on local times too.
 */
function annotationsOf(stored: StoredScalar): ThriftStruct {
  switch (stored.kind) {
    case 'string':
      return { 6: 0, 10: { 1: {} } };
    case 'decimal':
      return { 6: 5, 7: stored.scale, 8: stored.precision, 10: { 5: { 1: stored.scale, 2: stored.precision } } };
    case 'date':
      return { 6: 6, 10: { 6: {} } };
    case 'time':
      return { 6: 8, 10: { 7: { 1: false, 2: microseconds } } };
    case 'timestamp':
    case 'timestamptz':
      return { 6: 10, 10: { 8: { 1: stored.kind === 'timestamptz', 2: microseconds } } };
    case 'uuid':
      return { 10: { 14: {} } };
    default:
      return {};
  }
}

/** The SchemaElements of a column, depth first: type (1), width (2), repetition (3), name (4), children (5), id (9). */
export function schemaElements({ name, fieldId, stored }: StoredField): ThriftStruct[] {
  if (stored.kind === 'list') {
    return [
      { 3: optional, 4: name, 5: 1, 6: 3, 9: fieldId, 10: { 3: {} } },
      { 3: repeated, 4: 'list', 5: 1 },
      ...schemaElements({ name: 'element', fieldId: fieldId + 1, stored: stored.element }),
    ];
  }
  const { type, width } = physicalOf(stored);
  const size = type === 'fixed' ? width : undefined;
  return [{ 1: physicalTypes[type], 2: size, 3: optional, 4: name, 9: fieldId, ...annotationsOf(stored) }];
}
