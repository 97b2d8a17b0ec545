/**
 * Reads the keys out of pgoutput's messages, in version 1 of its protocol. That version sends a transaction whole, at
 * its commit, without the subtransactions that were rolled back. All other values are skipped without being decoded.
 */

import type { HintedKey, Hints, TableHints } from './hints.ts';
import type { Lsn } from './lsn.ts';
import type { UnseenTransactions } from './unseen.ts';

/** A relation's columns in the order of its tuples. One that is not a part of the replica identity has no name here. */
type IdentityColumns = readonly (string | undefined)[];

export class PgOutputReader {
  private readonly relations = new Map<number, IdentityColumns>();
  /** Where the current transaction's commit record starts. */
  private commit: Lsn = 0n;

  constructor(
    private readonly hints: Hints,
    private readonly unseen: UnseenTransactions,
  ) {}

  /** Reads one message. For the end of a transaction, it returns where the commit record ends. */
  read(message: Buffer): Lsn | undefined {
    switch (String.fromCharCode(message.readUint8(0))) {
      case 'B':
        this.commit = message.readBigUint64BE(1);
        this.hints.beginTransaction(this.commit);
        this.unseen.add(message.readUint32BE(17), this.commit);
        return undefined;
      case 'C':
        return message.readBigUint64BE(10);
      case 'R':
        this.relations.set(message.readUint32BE(1), identityColumnsIn(message));
        return undefined;
      case 'I':
      case 'U':
      case 'D':
        this.readChange(message);
        return undefined;
      default:
        // Types and origins do not matter, and a TRUNCATE shows in the catalog.
        return undefined;
    }
  }

  private readChange(message: Buffer): void {
    const oid = message.readUint32BE(1);
    const table = this.hints.of(oid);
    if (!table || this.commit < table.completeFrom) return;
    const keys = keysIn(message, table, this.relations.get(oid) ?? []);
    if (!keys) table.forgetBefore(this.commit + 1n);
    for (const key of keys ?? []) this.hints.add(table, key, this.commit);
  }
}

/**
 * A Relation message has the OID, the schema, the name, the identity's kind and the number of columns. Each column has
 * flags, a name, a type and a modifier.
 */
function identityColumnsIn(message: Buffer): IdentityColumns {
  const afterName = message.indexOf(0, message.indexOf(0, 5) + 1) + 1;
  let at = afterName + 3;
  return Array.from({ length: message.readUint16BE(afterName + 1) }, () => {
    const end = message.indexOf(0, at + 1);
    const name = message.readUint8(at) & 1 ? message.toString('latin1', at + 1, end) : undefined;
    at = end + 9;
    return name;
  });
}

const [textValue, unchangedValue] = ['t', 'u'].map((kind) => kind.charCodeAt(0));

/**
 * Returns the keys of a change's old and new tuples, or undefined if it lacks a part of one. Each tuple has a tag and a
 * number of columns. Each column has a kind, and if that is text, a length and the bytes.
 */
function keysIn(message: Buffer, { keyNames }: TableHints, columns: IdentityColumns): HintedKey[] | undefined {
  const keys: HintedKey[] = [];
  let previous: (string | undefined)[] = [];
  for (let at = 5; at < message.length; ) {
    const values: (string | undefined)[] = keyNames.map(() => undefined);
    const count = message.readUint16BE(at + 1);
    at += 3;
    for (let column = 0; column < count; column++) {
      const name = columns[column];
      const part = name === undefined ? -1 : keyNames.indexOf(name);
      const kind = message[at];
      const end = kind === textValue ? at + 5 + message.readUint32BE(at + 1) : at + 1;
      if (part >= 0 && kind === textValue) values[part] = message.toString('latin1', at + 5, end);
      // A TOASTed value that an update left alone is sent only in the old tuple.
      if (part >= 0 && kind === unchangedValue) values[part] = previous[part];
      at = end;
    }
    if (values.includes(undefined)) return undefined;
    keys.push(values.join('\0'));
    previous = values;
  }
  return keys;
}
