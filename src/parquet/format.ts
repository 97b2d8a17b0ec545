// The parts of parquet.thrift that our writer uses, with the names and numbers that they have there.
import { defineStruct } from './thrift.ts';

/** A Parquet file starts and ends with these bytes. */
export const magic = Buffer.from('PAR1');

export const Type = { BOOLEAN: 0, INT32: 1, INT64: 2, FLOAT: 4, DOUBLE: 5, BYTE_ARRAY: 6, FIXED_LEN_BYTE_ARRAY: 7 };
export const ConvertedType = { UTF8: 0, LIST: 3, DECIMAL: 5, DATE: 6, TIME_MICROS: 8, TIMESTAMP_MICROS: 10 };
export const FieldRepetitionType = { OPTIONAL: 1, REPEATED: 2 };
export const Encoding = { PLAIN: 0, RLE: 3, RLE_DICTIONARY: 8 };
export const CompressionCodec = { ZSTD: 6 };
export const PageType = { DATA_PAGE: 0, DICTIONARY_PAGE: 2 };

export const FileMetaData = defineStruct({
  version: 1,
  schema: 2,
  num_rows: 3,
  row_groups: 4,
  created_by: 6,
  column_orders: 7,
});
export const ColumnOrder = defineStruct({ TYPE_ORDER: 1 });

export const SchemaElement = defineStruct({
  type: 1,
  type_length: 2,
  repetition_type: 3,
  name: 4,
  num_children: 5,
  converted_type: 6,
  scale: 7,
  precision: 8,
  field_id: 9,
  logicalType: 10,
});
export const LogicalType = defineStruct({ STRING: 1, LIST: 3, DECIMAL: 5, DATE: 6, TIME: 7, TIMESTAMP: 8, UUID: 14 });
export const DecimalType = defineStruct({ scale: 1, precision: 2 });
export const TimeType = defineStruct({ isAdjustedToUTC: 1, unit: 2 });
export const TimestampType = defineStruct({ isAdjustedToUTC: 1, unit: 2 });
export const TimeUnit = defineStruct({ MICROS: 2 });

export const RowGroup = defineStruct({
  columns: 1,
  total_byte_size: 2,
  num_rows: 3,
  file_offset: 5,
  total_compressed_size: 6,
});
export const ColumnChunk = defineStruct({ file_offset: 2, meta_data: 3 });
export const ColumnMetaData = defineStruct({
  type: 1,
  encodings: 2,
  path_in_schema: 3,
  codec: 4,
  num_values: 5,
  total_uncompressed_size: 6,
  total_compressed_size: 7,
  data_page_offset: 9,
  dictionary_page_offset: 11,
  statistics: 12,
});
export const Statistics = defineStruct({
  null_count: 3,
  max_value: 5,
  min_value: 6,
  is_max_value_exact: 7,
  is_min_value_exact: 8,
});

export const PageHeader = defineStruct({
  type: 1,
  uncompressed_page_size: 2,
  compressed_page_size: 3,
  data_page_header: 5,
  dictionary_page_header: 7,
});
export const DataPageHeader = defineStruct({
  num_values: 1,
  encoding: 2,
  definition_level_encoding: 3,
  repetition_level_encoding: 4,
});
export const DictionaryPageHeader = defineStruct({ num_values: 1, encoding: 2 });
