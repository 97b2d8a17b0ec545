const string = `'(?:[^']|'')*'`;
const name = `"(?:[^"]|"")*"`;
const type = `(?:${name}|[^"'\\n])+?`;
const mark = `(${string}|NULL|[\\w.]+)(?:::(${type}))?`;

/** Strings and quoted names are matched too, so that nothing inside them is taken for the clause. */
const clause = new RegExp(`${string}|${name}|( SET (?:${name}|\\w+)) TO ${mark} DEFAULT ${mark} USING `, 'g');

/**
 * Postgres prints the marks of a CYCLE clause with casts, which its grammar does not allow there. This turns
 * `SET seen TO 'yes'::text DEFAULT 'no'::text USING` into `SET seen TO text 'yes' DEFAULT text 'no' USING`.
 */
export function withParsableCycleMarks(definition: string): string {
  if (!definition.includes(' CYCLE ')) return definition;
  return definition.replace(clause, (text, head, on, onType, off, offType) =>
    head ? `${head} TO ${typedLiteral(on, onType)} DEFAULT ${typedLiteral(off, offType)} USING ` : text,
  );
}

function typedLiteral(value: string, type: string | undefined): string {
  if (!type || value === 'NULL') return value;
  return `${type} ${value.startsWith("'") ? value : `'${value}'`}`;
}
