import type { Datum } from './nodes.ts';
import { listTags, PrintedDatum } from './reader.ts';

/** Writes a node or a list as Postgres's `stringToNode` reads it. This is the inverse of `readNode`. */
export function writeNode(value: unknown): string {
  if (value === null) return '<>';
  if (typeof value === 'string') return writeToken(value);
  if (typeof value !== 'object') return String(value);
  if (Array.isArray(value)) return writeList(value);

  const node = value as Record<string, unknown>;
  // Joining makes one flat string. Adding to a string would keep every piece of it alive, at ten times the memory.
  const parts = ['{', node.kind];
  for (const name of Object.keys(node)) {
    if (name === 'kind') continue;
    const field = node[name];
    const written = name === 'constvalue' && field ? writeDatum(field as Datum) : writeNode(field);
    parts.push(' :', name === 'variant' ? 'kind' : name, ' ', written);
  }
  parts.push('}');
  return parts.join('');
}

function writeList(items: readonly unknown[]): string {
  const tag = listTags.get(items);
  if (tag) return `(${[tag, ...items].join(' ')})`;
  if (items.length === 0) return '<>';
  // A string in a list is a String node, which stands in double quotes.
  return `(${items.map((item) => (typeof item === 'string' ? `"${item && writeToken(item)}"` : writeNode(item))).join(' ')})`;
}

/** A backslash protects the separators, and a first character that would make the token look like something else. */
function writeToken(text: string): string {
  return text === '' ? '""' : text.replace(/^[<"\d]|^[+-](?=[\d.])|[ \n\t(){}\\]/g, '\\$&');
}

function writeDatum(datum: Datum): string {
  return `${datum.length} [ ${datum instanceof PrintedDatum ? datum.text : datum.bytes.join(' ')} ]`;
}
