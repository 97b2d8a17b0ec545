import { CatalogError } from './errors.ts';

export interface Page {
  readonly names: readonly string[];
  readonly nextToken: string | null;
}

/**
 * Returns the page of names that a request's `pageToken` and `pageSize` ask for. A token holds the last name of the
 * page before, so it works on any server and skips nothing when tables come and go.
 */
export function pageOf(names: Iterable<string>, query: URLSearchParams): Page {
  const size = query.get('pageSize');
  if (size !== null && !/^[1-9]\d*$/.test(size)) {
    throw new CatalogError('BadRequestException', 'pageSize must be a whole number from 1 up.');
  }
  const token = query.get('pageToken') ?? '';
  const after = Buffer.from(token, 'base64url').toString();
  if (tokenAfter(after) !== token) {
    throw new CatalogError('BadRequestException', 'pageToken must be empty, or the next-page-token of a reply.');
  }
  const rest = [...names].filter((name) => name > after).sort();
  const page = size === null ? rest : rest.slice(0, Number(size));
  return { names: page, nextToken: page.length < rest.length ? tokenAfter(page.at(-1) ?? '') : null };
}

function tokenAfter(name: string): string {
  return Buffer.from(name).toString('base64url');
}
