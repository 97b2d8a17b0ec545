/** These functions quote names and strings in the syntax that Postgres and DuckDB share. */

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Quotes a file path for DuckDB, and escapes the `*`, `?` and `[` that it would take for a glob pattern. */
export function quotePath(path: string): string {
  return quoteText(path.replace(/[*?[]/g, '[$&]'));
}
