import fc from 'fast-check';
import { serialize } from 'pg-protocol';
import { expect, test } from 'vitest';
import { utf8 } from '../../src/wire/encodings.ts';
import { DatabaseError } from '../../src/wire/errors.ts';
import { Framer } from '../../src/wire/frames.ts';
import { decodeMessage, decodeSaslInitialResponse, decodeStartup } from '../../src/wire/frontend.ts';

const text = fc.string({ unit: 'grapheme', maxLength: 12 });
const values = fc.array(fc.option(fc.uint8Array({ maxLength: 8 }).map((bytes) => Buffer.from(bytes))));

/** Bytes from node-postgres's encoder, with what they must decode to. */
const messages = fc.oneof(
  text.map((sql) => [serialize.query(sql), { kind: 'query', sql }]),
  fc
    .tuple(text, fc.array(fc.nat()))
    .map(([sql, types]) => [
      serialize.parse({ name: 's', text: sql, types }),
      { kind: 'parse', name: 's', sql, parameterTypes: types },
    ]),
  fc
    .tuple(text, text, values)
    .map(([portal, statement, values]) => [
      serialize.bind({ portal, statement, values }),
      { kind: 'bind', portal, statement, values },
    ]),
  text.map((name) => [serialize.describe({ type: 'P', name }), { kind: 'describe', target: 'portal', name }]),
  text.map((name) => [serialize.close({ type: 'S', name }), { kind: 'close', target: 'statement', name }]),
  fc.nat().map((rows) => [serialize.execute({ rows }), { kind: 'execute', portal: '', maxRows: rows }]),
  fc.constant([serialize.sync(), { kind: 'sync' }]),
);

function* framesOf(bytes, chunkSize, typed = true) {
  const framer = new Framer();
  for (let start = 0; start < bytes.length; start += chunkSize) {
    framer.push(bytes.subarray(start, start + chunkSize));
    for (let frame = framer.next(typed, 10_000); frame; frame = framer.next(typed, 10_000)) yield frame;
  }
}

test('messages decode the same however the stream is cut', () => {
  const property = fc.property(fc.array(messages), fc.integer({ min: 1, max: 200 }), (pairs, chunkSize) => {
    const frames = [...framesOf(Buffer.concat(pairs.map(([bytes]) => bytes)), chunkSize)];
    expect(frames.map((frame) => decodeMessage(frame, utf8))).toMatchObject(pairs.map(([, message]) => message));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('damaged and random bytes give a message or a protocol error, never a crash', () => {
  const openings = [serialize.startup({ user: 'u' }), serialize.cancel(1, 2), serialize.requestSsl()];
  const stream = fc.oneof(
    fc.array(messages).map((pairs) => Buffer.concat(pairs.map(([bytes]) => bytes))),
    fc.constantFrom(...openings, serialize.sendSASLInitialResponseMessage('SCRAM-SHA-256', 'n,,n=,r=x')),
    fc.uint8Array({ maxLength: 64 }),
  );
  const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 127, 128, 255))), {
    maxLength: 4,
  });
  const decoders = [
    [true, (frame) => decodeMessage(frame, utf8)],
    [true, (frame) => decodeSaslInitialResponse(frame.body)],
    [false, (frame) => decodeStartup(frame.body)],
  ];
  const codes = new Set();
  const property = fc.property(stream, damage, (original, changes) => {
    const bytes = Buffer.from(original);
    for (const [position, byte] of changes) bytes[position % bytes.length] = byte;
    for (const [typed, decode] of decoders) {
      try {
        for (const frame of framesOf(bytes, 16, typed)) decode(frame);
      } catch (error) {
        if (!(error instanceof DatabaseError)) throw error;
        codes.add(error.code);
      }
    }
  });
  fc.assert(property, { seed: 2, numRuns: 5000 });
  expect([...codes].sort()).toEqual(['08P01', '0A000', '22021', '22023', '54000']);
});
