import { quoteName, unquoteName } from '../../../types/quoting.ts';
import type { Backend } from './backend.ts';

/**
 * Runs `work` while a source's schemas have their original names, which its definitions use. With the prefix `db_`,
 * the schema `db_sales` is renamed to `sales`, and another source's `sales` is moved out of the way meanwhile.
 */
export function underOwnNames(backend: Backend, prefix: string, schemas: readonly string[], work: () => void): void {
  const rename = (from: string, to: string): void => {
    if (backend.query('SELECT FROM pg_catalog.pg_namespace WHERE nspname = $1::name', from).length === 0) return;
    backend.query(`ALTER SCHEMA ${quoteName(from)} RENAME TO ${quoteName(to)}`);
  };
  // Shorter names go first, so that a source with both `a` and `db_a` frees the name `db_a` before it is needed.
  const names = schemas.map(unquoteName).sort((a, b) => a.length - b.length);
  for (const [i, name] of names.entries()) {
    rename(name, `aside ${i}`);
    rename(prefix + name, name);
  }
  work();
  for (const [i, name] of [...names.entries()].reverse()) {
    rename(name, prefix + name);
    rename(`aside ${i}`, name);
  }
}

const stringOrQualifier = /'(?:[^']|'')*'|(?<![\w$.])("(?:[^"]|"")*"|[\w$]+)(?=\.)/g;

/** Adds the prefix to the schemas in a function's body and search path, since those are resolved only when it runs. */
export function prefixBody(backend: Backend, prefix: string, schemas: readonly string[], oid: number): void {
  const [[body, path] = []] = backend.query(
    `SELECT prosrc,
      (SELECT substr(setting, 13) FROM unnest(proconfig) setting WHERE starts_with(setting, 'search_path='))
    FROM pg_catalog.pg_proc WHERE oid = $1 AND prosqlbody IS NULL`,
    oid,
  );
  if (!body) return;
  const names = schemas.map(unquoteName);
  const withPrefix = (name: string): string =>
    names.includes(unquoteName(name)) ? quoteName(prefix + unquoteName(name)) : name;
  const newPath = [...(path ?? 'public').split(', ').map(withPrefix), 'public'];
  backend.query(
    `UPDATE pg_catalog.pg_proc SET prosrc = $2, proconfig = ARRAY(
      SELECT setting FROM unnest(proconfig) setting WHERE NOT starts_with(setting, 'search_path=')) || $3::text
    WHERE oid = $1`,
    oid,
    body.replace(stringOrQualifier, (text, qualifier) => (qualifier ? withPrefix(qualifier) : text)),
    `search_path=${newPath.join(', ')}`,
  );
}
