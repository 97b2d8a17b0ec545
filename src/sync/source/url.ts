import { userInfo } from 'node:os';

/** libpq's connection keywords that we honour, and the variable that each falls back on. */
const variables = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  dbname: 'PGDATABASE',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslpassword: '',
} as const;

export type Keywords = Partial<Record<keyof typeof variables, string>> & { user: string; dbname: string };

/** Decodes percent escapes. Text with an invalid escape is taken literally. */
function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/**
 * Unlike in a URL parser, the password may hold any character. It runs to the last `@` after which the rest is still
 * valid.
 */
const urlPattern =
  /^postgres(?:ql)?:\/\/(?:(?<user>[^:/?]*)(?::(?<password>.*))?@)?(?<hosts>[^@/?]*)(?:\/(?<dbname>[^?]*))?(?:\?(?<query>.*))?$/is;

function fromUrl(url: string): Record<string, string | undefined> | undefined {
  // An @ among the parameters, as in ?user=me@example, is not the one that ends a password.
  const [, head = url, parameters] = /^(.*?\/\/(?:.*@)?[^@/?]*\/[^@?]*)\?(\w+=[^/]*@[^/]*)$/s.exec(url) ?? [];
  const groups = urlPattern.exec(head)?.groups;
  if (!groups) return undefined;
  const { hosts = '', query = parameters ?? '', ...rest } = groups;
  const places = hosts.split(',').map((place) => /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/.exec(place) ?? []);
  const host = places.map(([, bracketed, plain]) => bracketed ?? plain).join(',');
  const port = places.map((place) => place[3]).join(',');
  const pairs = query.split('&').map((pair) => pair.split(/=(.*)/s));
  const all = [...Object.entries({ ...rest, host, port }), ...pairs];
  return Object.fromEntries(all.map(([key, value]) => [key, value && unescaped(value)]));
}

function fromPairs(text: string): Record<string, string | undefined> | undefined {
  const pair = /\s*(\w+)\s*=\s*(?:'((?:\\.|[^\\'])*)'|((?:\\.|[^\\\s])*))\s*/gy;
  if (text.replace(pair, '') !== '') return undefined;
  return Object.fromEntries(
    [...text.matchAll(pair)].map(([, key, quoted, plain]) => [key, (quoted ?? plain)?.replace(/\\(.)/g, '$1')]),
  );
}

/** Reads a URL or `key=value` string as libpq does. Parameters of other drivers, such as `schema`, are ignored. */
export function parseConnectionString(text: string, env: NodeJS.ProcessEnv = process.env): Keywords {
  const given = fromUrl(text) ?? fromPairs(text);
  if (!given || /[^\d,]/.test(given.port ?? '')) {
    // The text is not repeated: it may hold a password.
    throw new Error('--pg-database-url is not valid. Write it as postgres://user:password@host:5432/database.');
  }
  if (given.ssl === 'true') given.sslmode ??= 'require';
  const keywords = Object.fromEntries(
    Object.entries(variables).map(([key, variable]) => [key, given[key] || env[variable] || undefined]),
  );
  const user = keywords.user ?? userInfo().username;
  return { ...keywords, user, dbname: keywords.dbname ?? user };
}
