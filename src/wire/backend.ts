import { Writer } from 'pg-protocol/dist/buffer-writer.js';
import type { Encoding } from './encodings.ts';
import type { ErrorFields } from './errors.ts';
import type { Format } from './frontend.ts';

/** One field of a RowDescription. */
export interface ColumnDescription {
  readonly name: string;
  readonly tableId: number;
  readonly columnId: number;
  readonly typeId: number;
  readonly typeSize: number;
  readonly typeModifier: number;
}

export type TransactionStatus = 'I' | 'T' | 'E';

const writer = new Writer();

function message(type: string, write?: (body: Writer) => unknown): Buffer {
  writer.clear();
  write?.(writer);
  return writer.flush(type.charCodeAt(0));
}

const terminator = Buffer.of(0);

function addText(body: Writer, text: string, encoding: Encoding): Writer {
  return body.add(encoding.encode(text.replaceAll('\0', ''), true)).add(terminator);
}

export const parseComplete = message('1');
export const bindComplete = message('2');
export const closeComplete = message('3');
export const emptyQueryResponse = message('I');
export const noData = message('n');
export const portalSuspended = message('s');
export const copyDone = message('c');
export const authenticationOk = message('R', (body) => body.addInt32(0));

export function authenticationSasl(mechanism: string): Buffer {
  return message('R', (body) => body.addInt32(10).addCString(mechanism).add(terminator));
}

export function authenticationSaslContinue(data: string): Buffer {
  return message('R', (body) => body.addInt32(11).addString(data));
}

export function authenticationSaslFinal(data: string): Buffer {
  return message('R', (body) => body.addInt32(12).addString(data));
}

/** Offers protocol 3.0, and lists the protocol options that the server does not know. */
export function negotiateProtocolVersion(options: readonly string[]): Buffer {
  return message('v', (body) => {
    body.addInt32(3 << 16).addInt32(options.length);
    for (const option of options) body.addCString(option);
  });
}

export function backendKeyData(pid: number, key: Buffer): Buffer {
  return message('K', (body) => body.addInt32(pid).add(key));
}

export function parameterStatus(name: string, value: string, encoding: Encoding): Buffer {
  return message('S', (body) => addText(body.addCString(name), value, encoding));
}

export function readyForQuery(status: TransactionStatus): Buffer {
  return message('Z', (body) => body.addString(status));
}

export function commandComplete(tag: string): Buffer {
  return message('C', (body) => body.addCString(tag));
}

export function parameterDescription(types: readonly number[]): Buffer {
  return message('t', (body) => {
    body.addInt16(types.length);
    for (const type of types) body.addInt32(type);
  });
}

export function rowDescription(
  fields: readonly ColumnDescription[],
  formats: readonly Format[],
  encoding: Encoding,
): Buffer {
  return message('T', (body) => {
    body.addInt16(fields.length);
    fields.forEach((field, index) => {
      addText(body, field.name, encoding).addInt32(field.tableId).addInt16(field.columnId);
      body.addInt32(field.typeId).addInt16(field.typeSize).addInt32(field.typeModifier);
      body.addInt16(Number(formats[index] === 'binary'));
    });
  });
}

export function dataRow(values: readonly (Buffer | null)[]): Buffer {
  return message('D', (body) => {
    body.addInt16(values.length);
    for (const value of values) value ? body.addInt32(value.length).add(value) : body.addInt32(-1);
  });
}

export function copyOutResponse(format: Format, columns: number): Buffer {
  const code = Number(format === 'binary');
  return message('H', (body) => {
    body.add(Buffer.of(code)).addInt16(columns);
    for (let index = 0; index < columns; index++) body.addInt16(code);
  });
}

export function copyData(bytes: Buffer): Buffer {
  return message('d', (body) => body.add(bytes));
}

const errorFieldCodes: Record<keyof ErrorFields, string> = {
  severity: 'SV',
  code: 'C',
  message: 'M',
  detail: 'D',
  hint: 'H',
  position: 'P',
  internalPosition: 'p',
  internalQuery: 'q',
  where: 'W',
  schema: 's',
  table: 't',
  column: 'c',
  dataType: 'd',
  constraint: 'n',
  file: 'F',
  line: 'L',
  routine: 'R',
};

function report(type: string, fields: ErrorFields, encoding: Encoding): Buffer {
  return message(type, (body) => {
    for (const [name, codes] of Object.entries(errorFieldCodes)) {
      const value = fields[name as keyof ErrorFields];
      if (value) for (const code of codes) addText(body.addString(code), String(value), encoding);
    }
    body.add(terminator);
  });
}

export function errorResponse(error: ErrorFields, severity: 'ERROR' | 'FATAL', encoding: Encoding): Buffer {
  return report('E', { ...error, message: error.message, severity }, encoding);
}

export function noticeResponse(notice: ErrorFields, encoding: Encoding): Buffer {
  return report('N', { severity: 'NOTICE', code: '00000', ...notice, message: notice.message }, encoding);
}
