import { createHash } from 'node:crypto';
import avro from 'avsc';

const header = avro.Type.forSchema({ type: 'map', values: 'bytes' });
const long = avro.Type.forSchema('long');

/**
 * Returns a writer of Avro container files. avsc's own would drop `field-id` from the schema, and has no place for
 * Iceberg's metadata.
 */
export function containerWriter(
  schema: object,
): (metadata: Record<string, string>, records: readonly object[]) => Buffer {
  const type = avro.Type.forSchema(schema as avro.Schema);
  return (metadata, records) => {
    const entries = Object.entries({ ...metadata, 'avro.schema': JSON.stringify(schema), 'avro.codec': 'null' });
    const data = Buffer.concat(records.map((record) => type.toBuffer(record)));
    // Avro's sync marker is usually random. Ours is a hash, so that two writers of one snapshot write the same bytes.
    const marker = createHash('sha256').update(data).digest().subarray(0, 16);
    return Buffer.concat([
      Buffer.from('Obj\x01'),
      header.toBuffer(Object.fromEntries(entries.map(([key, value]) => [key, Buffer.from(value)]))),
      marker,
      ...(records.length > 0 ? [long.toBuffer(records.length), long.toBuffer(data.length), data, marker] : []),
    ]);
  };
}
