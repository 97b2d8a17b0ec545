import type { StoredField, StoredScalar } from '../types/stored.ts';
import {
  ConvertedType,
  DecimalType,
  FieldRepetitionType,
  LogicalType,
  SchemaElement,
  TimestampType,
  TimeType,
  TimeUnit,
  Type,
} from './format.ts';
import type { ThriftStruct } from './thrift.ts';

export const physicalTypes = {
  boolean: Type.BOOLEAN,
  int32: Type.INT32,
  int64: Type.INT64,
  float: Type.FLOAT,
  double: Type.DOUBLE,
  bytes: Type.BYTE_ARRAY,
  fixed: Type.FIXED_LEN_BYTE_ARRAY,
};

/** How Parquet holds the values of a type. */
export interface Physical {
  readonly type: keyof typeof physicalTypes;
  /** The number of bytes in a value, or 0 if each value starts with its length. */
  readonly width: number;
}

/** Returns the physical type that the Iceberg specification gives a stored type. */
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

const unit = TimeUnit({ MICROS: {} });

/**
 * Returns the fields of a SchemaElement that say what its physical values mean. For the sake of older readers, Parquet
 * asks for the converted types TIME_MICROS and TIMESTAMP_MICROS on local times too.
 */
function annotationsOf(stored: StoredScalar): Parameters<typeof SchemaElement>[0] {
  switch (stored.kind) {
    case 'string':
      return { converted_type: ConvertedType.UTF8, logicalType: LogicalType({ STRING: {} }) };
    case 'decimal': {
      const { scale, precision } = stored;
      const logicalType = LogicalType({ DECIMAL: DecimalType({ scale, precision }) });
      return { converted_type: ConvertedType.DECIMAL, scale, precision, logicalType };
    }
    case 'date':
      return { converted_type: ConvertedType.DATE, logicalType: LogicalType({ DATE: {} }) };
    case 'time': {
      const logicalType = LogicalType({ TIME: TimeType({ isAdjustedToUTC: false, unit }) });
      return { converted_type: ConvertedType.TIME_MICROS, logicalType };
    }
    case 'timestamp':
    case 'timestamptz': {
      const isAdjustedToUTC = stored.kind === 'timestamptz';
      const logicalType = LogicalType({ TIMESTAMP: TimestampType({ isAdjustedToUTC, unit }) });
      return { converted_type: ConvertedType.TIMESTAMP_MICROS, logicalType };
    }
    case 'uuid':
      return { logicalType: LogicalType({ UUID: {} }) };
    default:
      return {};
  }
}

/** Returns the SchemaElements of a column, depth first: one for a scalar, and Parquet's three levels for a list. */
export function schemaElements({ name, fieldId, stored }: StoredField): ThriftStruct[] {
  const column = { name, field_id: fieldId, repetition_type: FieldRepetitionType.OPTIONAL };
  if (stored.kind === 'list') {
    const logicalType = LogicalType({ LIST: {} });
    return [
      SchemaElement({ ...column, num_children: 1, converted_type: ConvertedType.LIST, logicalType }),
      SchemaElement({ name: 'list', repetition_type: FieldRepetitionType.REPEATED, num_children: 1 }),
      ...schemaElements({ name: 'element', fieldId: fieldId + 1, stored: stored.element }),
    ];
  }
  const { type, width } = physicalOf(stored);
  const length = type === 'fixed' ? width : undefined;
  return [SchemaElement({ ...column, type: physicalTypes[type], type_length: length, ...annotationsOf(stored) })];
}
