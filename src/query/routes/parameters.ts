import { isUtf8 } from 'node:buffer';
import { DatabaseError } from '../../wire/errors.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { Bindings, SessionState } from '../engine/interface.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';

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

/** Returns each parameter as canonical text. Postgres reads all but plain integers and strings, and raises errors. */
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
