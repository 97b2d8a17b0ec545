/**
 * A stored version is a tree of *parts*. A part is a piece of JSON that names other parts by their ids, and its own id is
 * a hash of its text. So versions share the parts that they have in common, in storage and in memory.
 */

import { createHash } from 'node:crypto';
import { WeakValueMap } from '../../collections/weak-value-map.ts';

export interface Part {
  /** The first 132 bits of the SHA-256 of the text, in base64url. */
  readonly id: string;
  readonly text: string;
  /** The parts that the text names. */
  readonly children: readonly Part[];
}

export const idLength = 22;

export function partOf(stored: unknown, children: readonly Part[] = []): Part {
  const text = JSON.stringify(stored);
  return { id: createHash('sha256').update(text).digest('base64url').slice(0, idLength), text, children };
}

export function idsOf(parts: readonly Part[]): string[] {
  return parts.map(({ id }) => id);
}

/** Returns the texts of these parts and of all below them, by id. */
export function textsBelow(parts: readonly Part[], texts = new Map<string, string>()): Map<string, string> {
  for (const { id, text, children } of parts) {
    if (texts.has(id)) continue;
    texts.set(id, text);
    textsBelow(children, texts);
  }
  return texts;
}

/** The part that each value was read from or written as. Values never change, so none is encoded twice. */
export const partsByValue = new WeakMap<object, Part>();

/** The parts that have been read and whose values are still in use, by id. */
const decoded = new WeakValueMap<string, Part & { readonly value: object }>();

/** Reads the parts that one part, or a version's root, names. */
export class PartReader {
  readonly parts: Part[] = [];

  constructor(private readonly textOf: (id: string) => string) {}

  /**
   * Returns a part's value, which `build` makes from its JSON and from the parts that it names. A part whose value is
   * still in memory gives that same object.
   */
  read<Stored, Value extends object>(id: string, build: (stored: Stored, reader: PartReader) => Value): Value {
    let part = decoded.get(id);
    if (!part) {
      const [text, reader] = [this.textOf(id), new PartReader(this.textOf)];
      part = { id, text, children: reader.parts, value: build(JSON.parse(text), reader) };
      decoded.set(id, part);
      partsByValue.set(part.value, part);
    }
    this.parts.push(part);
    return part.value as Value;
  }

  /** Returns the value of a part that names no others. */
  leaf<Value extends object>(id: string): Value {
    return this.read(id, (stored: Value) => stored);
  }
}
