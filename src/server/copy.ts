import { quoteName } from '../types/quoting.ts';
import * as backend from '../wire/backend.ts';
import { sqlError } from '../wire/errors.ts';
import { rowsFromUtf8 } from '../wire/transcode.ts';
import type { Copy, CopyTable } from './commands/command.ts';
import { copyFormat } from './copy-options.ts';
import { Portal } from './portal.ts';
import { Prepared } from './prepared.ts';
import { prepareOwn, prepareQuery, selectRow } from './queries.ts';
import type { Session } from './session.ts';

/** Runs COPY TO STDOUT and returns its command tag. */
export async function copyOut(session: Session, command: Copy): Promise<string> {
  const { from, options } = command;
  const { connection, interrupts, settings } = session;
  const query = await ('sql' in from
    ? prepareQuery(session, new Prepared(command, from.sql), from)
    : prepareOwn(session, await selectFor(session, from)));
  if (query.parameterTypes.length > 0) throw sqlError('42P02', 'there is no parameter $1');
  const { format, encoding, encoder } = copyFormat(options, query.columns, settings.encoding);
  const formats = query.columns.map(() => format);
  const portal = new Portal(query.bind([]), formats);
  try {
    let copied = 0;
    connection.send(Buffer.concat([backend.copyOutResponse(format, formats.length), ...encoder.start()]));
    for await (const { count, bytes } of portal.forward(Infinity, interrupts.signal)) {
      const rows = format === 'binary' ? rowsFromUtf8(bytes, formats, query.columns, encoding) : bytes;
      for (const messages of encoder.rows(rows)) await connection.stream(messages, interrupts.signal);
      copied += count;
    }
    connection.send(Buffer.concat([...encoder.end(), backend.copyDone]));
    return `COPY ${copied}`;
  } finally {
    portal.close();
  }
}

const describeTable = `
  SELECT relkind, pg_catalog.array_to_string(ARRAY(
    SELECT pg_catalog.quote_ident(attname) FROM pg_catalog.pg_attribute
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum), ', ')
  FROM pg_catalog.pg_class c WHERE oid = $1::pg_catalog.regclass`;

/** COPY takes a table's partitions, but neither its inheritance children nor its generated columns. */
async function selectFor(session: Session, { table, columns }: CopyTable): Promise<string> {
  const [kind, stored] = (await selectRow(session, describeTable, 'text', table)).map(String);
  if (kind === 'v')
    throw sqlError('42809', `cannot copy from view ${table}`, { hint: 'Try the COPY (SELECT ...) TO variant.' });
  return `SELECT ${columns.length > 0 ? columns.map(quoteName) : stored} FROM ${kind === 'p' ? '' : 'ONLY '}${table}`;
}
