import type { TableName } from '../../replica/definitions.ts';

/** Runs a query and returns its rows as JSON has them. */
export type Query = <Row>(sql: string) => Promise<Row[]>;

/** Something in the source that is created and dropped as a whole. */
export interface SourceObject {
  readonly address: string;
  /** Kind and name. */
  readonly identity: string;
  readonly schema: string | null;
  readonly relation: (TableName & { readonly oid: number; readonly kind: string }) | null;
}

interface Dependency {
  readonly from: string;
  readonly to: string;
  /** `i` and `e` make `from` a part of `to`. */
  readonly type: string;
}

/** SQL for a catalog row's address, `<catalog oid>/<object oid>`. */
export const address = (row: string): string => `${row}.tableoid || '/' || ${row}.oid`;

const catalogs = ['proc', 'type', 'operator', 'opclass', 'cast', 'extension', 'ts_config', 'ts_dict', 'ts_parser'];

const objectQuery = `
  SELECT ${address('x')} AS address, replace(o.type, 'foreign table', 'table') || ' ' || o.identity AS identity,
    coalesce(relation ->> 'schema',
      (parse_ident(CASE o.type WHEN 'schema' THEN o.identity ELSE o.schema END))[1]) AS schema,
    relation
  FROM (
    SELECT c.tableoid, c.oid, json_build_object('oid', c.oid::int8, 'kind', relkind, 'schema', nspname, 'name', relname)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'f', 'm', 'v', 'S') AND relpersistence <> 't'
    UNION ALL SELECT tableoid, oid, NULL FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'
    UNION ALL SELECT tableoid, oid, NULL FROM pg_constraint WHERE contype = 'f' AND conparentid = 0
    UNION ALL SELECT tableoid, oid, NULL FROM pg_collation
      WHERE oid >= 16384
        OR oid IN (SELECT refobjid FROM pg_depend WHERE refclassid = 'pg_collation'::regclass AND deptype = 'n')
    ${catalogs.map((name) => `UNION ALL SELECT tableoid, oid, NULL FROM pg_${name} WHERE oid >= 16384`).join('\n')}
  ) x (tableoid, oid, relation), pg_identify_object(x.tableoid, x.oid, 0) o
  WHERE o.identity IS NOT NULL AND coalesce(o.schema, '') !~ '^pg_temp'`;

// Left out are the ties that only details have: a relation's to its parent or table, a domain's to what it calls.
const dependencyQuery = `
  SELECT DISTINCT classid || '/' || objid AS "from", refclassid || '/' || refobjid AS "to", deptype AS type
  FROM pg_depend
  WHERE objid >= 16384 AND deptype IN ('n', 'a', 'i', 'e') AND (classid, objid) <> (refclassid, refobjid)
    AND NOT (classid = 'pg_class'::regclass AND refclassid = classid AND deptype <> 'i')
    AND NOT (classid = 'pg_type'::regclass AND refclassid IN ('pg_proc'::regclass, 'pg_class'::regclass)
      AND deptype = 'n')`;

/** The source's objects, and what depends on what, as `pg_depend` has it. */
export class Graph {
  private readonly byAddress: Map<string, SourceObject>;
  private readonly wholes = new Map<string, string>();
  private readonly parts = new Map<string, string[]>();
  private readonly dependencies = new Map<string, string[]>();

  /** Selected tables, and schemas, stand alone even if an extension made them. */
  static async read(query: Query, isSelected: (object: SourceObject) => boolean): Promise<Graph> {
    const objects = await query<SourceObject>(objectQuery);
    const alone = objects.filter((object) => isSelected(object) || object.identity.startsWith('schema '));
    const addresses = new Set(alone.map((object) => object.address));
    const dependencies = await query<Dependency>(dependencyQuery);
    return new Graph(
      objects,
      dependencies.filter(({ from, type }) => !(type === 'e' && addresses.has(from))),
    );
  }

  private constructor(objects: readonly SourceObject[], dependencies: readonly Dependency[]) {
    for (const { from, to, type } of dependencies) {
      if (type === 'i' || type === 'e') {
        this.wholes.set(from, to);
        append(this.parts, to, from);
      } else append(this.dependencies, from, to);
    }
    const wholes = objects.filter((object) => !this.wholes.has(object.address));
    this.byAddress = new Map(wholes.map((object) => [object.address, object]));
  }

  get objects(): SourceObject[] {
    return [...this.byAddress.values()];
  }

  /** The object at an address, or the one that it is a part of: an array type's element, a function's extension. */
  owner(address: string): SourceObject | undefined {
    const whole = this.wholes.get(address);
    return whole === undefined ? this.byAddress.get(address) : this.owner(whole);
  }

  /** The addresses that an address depends on directly. */
  references(address: string): readonly string[] {
    return this.dependencies.get(address) ?? [];
  }

  /** An object and all that it, or a part of it, depends on, up to the tables. */
  reach(object: SourceObject): SourceObject[] {
    const reached = new Set([object]);
    for (const next of reached) {
      if (next !== object && isTable(next)) continue;
      for (const part of [next.address, ...(this.parts.get(next.address) ?? [])]) {
        for (const reference of this.references(part)) reached.add(this.owner(reference) ?? object);
      }
    }
    return [...reached];
  }
}

/** Whether it is a relation that a sync may copy. */
export function isTable(object: SourceObject): boolean {
  return object.relation !== null && 'rpfm'.includes(object.relation.kind);
}

function append(lists: Map<string, string[]>, key: string, item: string): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
