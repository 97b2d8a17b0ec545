import { quoteName } from '../../types/quoting.ts';
import type { HintedKey } from './hints.ts';
import type { KeyColumn } from './identity.ts';

/** Two values of one of these types are equal only if they are stored alike, and their text is ASCII. */
const exactTypes = new Set([
  'int2',
  'int4',
  'int8',
  'oid',
  'bool',
  'uuid',
  'bytea',
  'date',
  'timestamp',
  'timestamptz',
]);

/**
 * Returns the condition that the rows with these keys meet, and a FROM clause for the keys whose stored rows are gone.
 *
 * Those are the hinted keys and the keys of the rows that meet the condition. The two can differ: the hint `'ann'`, of a
 * row that is long gone, finds the row `'Ann'` in a `citext` column, and reading that must replace it.
 */
export function queriesFor(
  hinted: readonly HintedKey[],
  key: readonly KeyColumn[],
  table: string,
): { condition: string; from: string } {
  const isExact = key.every(({ type }) => exactTypes.has(type.base));
  const [only] = key;
  if (only && key.length === 1 && isExact) {
    // Postgres looks up the elements of one constant array faster than it joins with them.
    const [name, array] = [quoteName(only.name), `${literalOf(hinted)}::${only.typeName}[]`];
    return { condition: `${name} ${only.equals} ANY (${array})`, from: `pg_catalog.unnest(${array}) keys (${name})` };
  }

  let prefix = 'k';
  while (key.some(({ name }) => name.startsWith(prefix))) prefix += '_';
  const parts = hinted.map((each) => each.split('\0'));
  const arrays = key.map((_, index) => `pg_catalog.unnest(${arrayOf(parts.map((part) => part[index] ?? ''))})`);
  const hints = `ROWS FROM (${arrays}) hints (${key.map((_, index) => prefix + index)})`;
  const values = key.map(({ typeName }, index) => `${prefix}${index}::${typeName}`);
  const names = key.map(({ name }) => quoteName(name));
  const matches = key.map(({ equals }, index) => `${names[index]} ${equals} ${values[index]}`);
  const condition = `EXISTS (SELECT FROM ${hints} WHERE ${matches.join(' AND ')})`;
  const selects = [`SELECT ${values} FROM ${hints}`];
  if (!isExact) selects.push(`SELECT ${names} FROM ${table} AND ${condition}`);
  return { condition, from: `(${selects.join(' UNION ALL ')}) keys (${names})` };
}

function arrayText(values: readonly string[]): string {
  return `{${values.map((value) => `"${value.replace(/["\\]/g, '\\$&')}"`)}}`;
}

/** Returns an array literal of values that are all ASCII. */
function literalOf(values: readonly string[]): string {
  return `'${arrayText(values).replaceAll("'", "''")}'`;
}

/** Returns SQL for a `text[]` of these values, whose characters stand for bytes in the database's encoding. */
function arrayOf(values: readonly string[]): string {
  if (!values.some((value) => /[\x80-\xff]/.test(value))) return `${literalOf(values)}::pg_catalog.text[]`;
  const bytes = `'\\x${Buffer.from(arrayText(values), 'latin1').toString('hex')}'`;
  return `pg_catalog.convert_from(${bytes}, pg_catalog.getdatabaseencoding())::pg_catalog.text[]`;
}
