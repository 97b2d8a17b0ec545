import { isUtf8 } from 'node:buffer';
import { DatabaseError } from '../../wire/errors.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Const } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import { isString } from '../compiler/values/form.ts';
import type { Bindings, SessionState } from '../engine/interface.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';

/** The canonical text of each constant in a tree. The common types are read here, and Postgres prints the rest. */
export async function readConstants(
  tree: Tree,
  catalog: Catalog,
  postgres: EmbeddedPostgres,
): Promise<Map<Const, string | null>> {
  const texts = new Map(tree.all('CONST').map((node) => [node, readDatum(node, catalog)]));
  const others = [...texts.keys()].filter((node) => texts.get(node) === undefined);
  if (others.length > 0) {
    const sources = JSON.stringify(others.map(tree.source));
    const rows = await postgres.inspect('SELECT tarndb.show_expr(c, 0) FROM json_array_elements_text($1::json) c', [
      sources,
    ]);
    for (const [index, node] of others.entries()) texts.set(node, unquote(rows[index]?.[0] ?? ''));
  }
  return texts as Map<Const, string | null>;
}

function readDatum({ consttype, constlen, constvalue }: Const, catalog: Catalog): string | null | undefined {
  if (!constvalue) return null;
  const type = catalog.type(consttype).base;
  const bytes = Buffer.from(constvalue.bytes);
  if (type.name === 'bool') return bytes[0] ? 't' : 'f';
  if (type.name === 'int2' || type.name === 'int4') return String(bytes.readIntLE(0, constlen));
  // A variable length starts with a header of one byte or four.
  if (isString(type) && constlen === -1) return bytes.toString('utf8', (bytes[0] ?? 0) & 1 ? 1 : 4);
  return undefined;
}

/** From `'text'::type` or a bare number, which may have a cast too. */
function unquote(constant: string): string {
  const [, quoted, bare = ''] = /^'((?:[^']+|'')*)'|^([^:]*)/s.exec(constant) ?? [];
  return quoted?.replaceAll("''", "'") ?? bare;
}

/** What `checkParameters` has read, so that running the statement need not read it again. */
const checked = new WeakMap<Bindings['parameters'], (string | null)[]>();

/** The SQLSTATEs of a value that its type rejects: bad data, a domain's constraint, too few bytes, bad syntax. */
const badValue = /^(22|23|08P01|42601)/;

/** Raises the error of a bad value. Any other error may be the analyser's alone, so it is left to the statement's run. */
export async function checkParameters(
  types: readonly number[],
  parameters: Bindings['parameters'],
  catalog: Catalog,
  postgres: EmbeddedPostgres,
  session: SessionState,
): Promise<void> {
  try {
    checked.set(parameters, await readParameters(types, { parameters }, catalog, postgres, session));
  } catch (error) {
    if (!(error instanceof DatabaseError) || badValue.test(error.code ?? '')) throw error;
  }
}

/** The canonical text of each bound parameter. Postgres reads all but plain integers and strings, and raises the errors. */
export async function readParameters(
  types: readonly number[],
  { parameters }: Pick<Bindings, 'parameters'>,
  catalog: Catalog,
  postgres: EmbeddedPostgres,
  session: SessionState,
): Promise<(string | null)[]> {
  const known = checked.get(parameters);
  if (known) return known;
  const bound = parameters.map((parameter, index) => ({ ...parameter, typeId: types[index] ?? 0 }));
  const texts = bound.map(({ format, value, typeId }): string | null | undefined => {
    const { name } = catalog.type(typeId);
    if (!value) return name === 'other' ? undefined : null;
    const text = isUtf8(value) && !value.includes(0) ? Buffer.from(value).toString() : undefined;
    if (name === 'text' || name === 'varchar') return text;
    return format === 'text' && /^int[48]$/.test(name) && /^(0|-?[1-9]\d{0,8})$/.test(text ?? '') ? text : undefined;
  });
  const others = bound.filter((_parameter, index) => texts[index] === undefined);
  if (others.length === 0) return texts as (string | null)[];
  const list = others.map((_parameter, index) => `tarndb.canonical_text($${index + 1})`);
  const rows = await postgres.inspect(`SELECT unnest(ARRAY[${list}])`, others, session);
  return texts.map((text) => (text === undefined ? (rows.shift()?.[0] ?? null) : text));
}
