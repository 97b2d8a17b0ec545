/** These functions quote names and strings in the syntax that Postgres and DuckDB share. */

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Returns the name that an identifier stands for. Postgres folds the ASCII letters of one without quotes to lower case. */
export function unquoteName(identifier: string): string {
  if (identifier.startsWith('"')) return identifier.slice(1, -1).replaceAll('""', '"');
  return identifier.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Quotes a file path for DuckDB, and escapes the `*`, `?` and `[` that it would take for a glob pattern. */
export function quotePath(path: string): string {
  return quoteText(path.replace(/[*?[]/g, '[$&]'));
}
