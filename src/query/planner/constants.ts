import type { TextRow } from '../../wire/data-rows.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Const } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import { required } from '../compiler/unsupported.ts';
import { isString } from '../compiler/values/form.ts';
import { arrayText } from './array-datum.ts';

/** Runs our own SQL in the embedded Postgres, under the canonical settings. */
export type Inspect = (sql: string, parameters: readonly string[]) => Promise<TextRow[]>;

/** Returns the canonical text of each constant in a tree. Common types are read here, and Postgres prints the rest. */
export async function readConstants(
  tree: Tree,
  catalog: Catalog,
  inspect: Inspect,
): Promise<Map<Const, string | null>> {
  const texts = new Map(tree.all('CONST').map((node) => [node, readDatum(node, catalog)]));
  const others = [...texts.keys()].filter((node) => texts.get(node) === undefined);
  if (others.length > 0) {
    const sources = JSON.stringify(others.map(tree.source));
    // One row comes back, since the socket thread passes that on much faster than a row for each constant.
    const rows = await inspect(
      `SELECT json_agg(tarndb.show_expr(c, 0) ORDER BY n) FROM json_array_elements_text($1::json) WITH ORDINALITY a (c, n)`,
      [sources],
    );
    const printed: string[] = JSON.parse(rows[0]?.[0] ?? '[]');
    for (const [index, node] of others.entries()) texts.set(node, unquote(required(printed[index])));
  }
  return texts as Map<Const, string | null>;
}

function readDatum({ consttype, constlen, constvalue }: Const, catalog: Catalog): string | null | undefined {
  if (!constvalue) return null;
  const type = catalog.type(consttype).base;
  const bytes = Buffer.from(constvalue.bytes);
  if (type.element) return arrayText(bytes, type.element.base);
  if (type.name === 'bool') return bytes[0] ? 't' : 'f';
  if (type.name === 'int2' || type.name === 'int4') return String(bytes.readIntLE(0, constlen));
  if (type.name === 'int8') return String(bytes.readBigInt64LE());
  // A value of variable length starts with a header of one byte or of four.
  if (isString(type) && constlen === -1) return bytes.toString('utf8', (bytes[0] ?? 0) & 1 ? 1 : 4);
  return undefined;
}

/** Takes the text out of `'text'::type`, or out of a bare number, which may have a cast too. */
function unquote(constant: string): string {
  const [, quoted, bare = ''] = /^'((?:[^']+|'')*)'|^([^:]*)/s.exec(constant) ?? [];
  return quoted?.replaceAll("''", "'") ?? bare;
}
