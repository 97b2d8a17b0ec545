import { quoteText } from '../../types/quoting.ts';

/** A call into Postgres that some SQL makes. A rare one is made only for values that DuckDB gets wrong. */
export interface BridgeUse {
  readonly name: string;
  readonly rare: boolean;
}

/** A piece of DuckDB SQL. Plain strings never become one by accident, so users' text stays data. */
export class Sql {
  constructor(
    readonly text: string,
    /** Writing it twice would give two different values. */
    readonly volatile = false,
    readonly bridged: readonly BridgeUse[] = [],
  ) {}
}

/** Arrays are joined with commas. */
export type SqlPart = Sql | { readonly sql: Sql } | number | readonly SqlPart[];

export function sql(strings: TemplateStringsArray, ...parts: readonly SqlPart[]): Sql {
  return interleave(parts, (index) => strings.raw[index] ?? '');
}

export const nothing = new Sql('');

/** Makes SQL of a keyword or a name that we chose. It must never be given a user's text. */
export function raw(text: string): Sql {
  return new Sql(text);
}

export function literal(text: string): Sql {
  return new Sql(quoteText(text));
}

export function join(parts: readonly SqlPart[], separator: string): Sql {
  return interleave(parts, (index) => (index > 0 && index < parts.length ? separator : ''));
}

/** Joins the parts, with `between(0)` before the first and `between(parts.length)` after the last. */
function interleave(parts: readonly SqlPart[], between: (index: number) => string): Sql {
  let text = between(0);
  let isVolatile = false;
  let bridged: readonly BridgeUse[] = [];
  for (let index = 0; index < parts.length; index++) {
    const piece = toSql(parts[index] as SqlPart);
    text += piece.text + between(index + 1);
    isVolatile ||= piece.volatile;
    if (piece.bridged.length > 0) bridged = [...new Set([...bridged, ...piece.bridged])];
  }
  return new Sql(text, isVolatile, bridged);
}

/** Writes `keyword` and its items, or nothing if there are none. */
export function clause(keyword: string, items: readonly SqlPart[] | Sql | undefined): Sql {
  return !items || (Array.isArray(items) && items.length === 0) ? nothing : sql` ${raw(keyword)} ${items}`;
}

export function all(conditions: readonly SqlPart[]): Sql {
  return conditions.length === 0 ? sql`true` : sql`(${join(conditions, ' AND ')})`;
}

export function any(conditions: readonly SqlPart[]): Sql {
  return conditions.length === 0 ? sql`false` : sql`(${join(conditions, ' OR ')})`;
}

export function volatile(part: Sql): Sql {
  return new Sql(part.text, true, part.bridged);
}

/** Whether some SQL holds a subquery. One inside a string, such as a bridged call's statement, does not count. */
export function holdsSubquery({ text }: Sql): boolean {
  const subquery = /\(\s*(SELECT|WITH) /;
  return subquery.test(text) && subquery.test(text.replace(/'[^']*'/g, ''));
}

function toSql(part: SqlPart): Sql {
  if (part instanceof Sql) return part;
  if (typeof part === 'number') return new Sql(part < 0 ? `(${part})` : String(part));
  return 'sql' in part ? part.sql : join(part, ', ');
}
