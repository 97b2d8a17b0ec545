/** A call into Postgres that some SQL makes. A rare one only handles values that the fast path leaves. */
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
export type Part = Sql | { readonly sql: Sql } | number | readonly Part[];

export function sql(strings: TemplateStringsArray, ...parts: readonly Part[]): Sql {
  return join(
    strings.raw.flatMap((text, index) => [new Sql(text), parts[index] ?? nothing]),
    '',
  );
}

export const nothing = new Sql('');

/** For keywords and names that we chose. */
export function raw(text: string): Sql {
  return new Sql(text);
}

/** A string constant, in the syntax that DuckDB and Postgres share. */
export function quote(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function literal(text: string): Sql {
  return new Sql(quote(text));
}

export function join(parts: readonly Part[], separator: string): Sql {
  const pieces = parts.map(toSql);
  return new Sql(
    pieces.map((piece) => piece.text).join(separator),
    pieces.some((piece) => piece.volatile),
    [...new Set(pieces.flatMap((piece) => piece.bridged))],
  );
}

/** `keyword` and its items, or nothing if there are none. */
export function clause(keyword: string, items: readonly Part[] | Sql | undefined): Sql {
  return !items || (Array.isArray(items) && items.length === 0) ? nothing : sql` ${raw(keyword)} ${items}`;
}

export function all(conditions: readonly Part[]): Sql {
  return conditions.length === 0 ? sql`true` : sql`(${join(conditions, ' AND ')})`;
}

export function any(conditions: readonly Part[]): Sql {
  return conditions.length === 0 ? sql`false` : sql`(${join(conditions, ' OR ')})`;
}

export function volatile(part: Sql): Sql {
  return new Sql(part.text, true, part.bridged);
}

function toSql(part: Part): Sql {
  if (part instanceof Sql) return part;
  if (typeof part === 'number') return new Sql(part < 0 ? `(${part})` : String(part));
  return 'sql' in part ? part.sql : join(part, ', ');
}
