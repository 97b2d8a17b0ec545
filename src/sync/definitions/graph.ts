import { loadableExtensions, type TableName } from '../../replica/definitions.ts';

/** Runs a query and returns its rows, with each value as Postgres converts it to JSON. */
export type CatalogQuery = <Row>(sql: string) => Promise<Row[]>;

/** Something in the source that is created and dropped as a whole. */
export interface SourceObject {
  readonly address: string;
  /** The object's kind and name, such as `view public.totals`. */
  readonly identity: string;
  readonly schema: string | null;
  readonly relation: (TableName & { readonly oid: number; readonly kind: string }) | null;
}

interface Dependency {
  readonly from: string;
  readonly to: string;
  /** `pg_depend.deptype`. The types `i` (internal) and `e` (extension) make `from` a part of `to`. */
  readonly type: string;
}

/** SQL for a catalog row's address, `<catalog oid>/<object oid>`. */
export const address = (row: string): string => `${row}.tableoid || '/' || ${row}.oid`;

/** The object's own OID in an address. */
export const oidOf = (address: string): string => address.slice(address.indexOf('/') + 1);

/** Matches the addresses in pg_type, pg_proc, pg_cast, pg_operator and pg_ts_config. */
const definableMember = /^(1247|1255|2605|2617|3602)\//;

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

// This leaves out the dependencies that only an object's details have: that of a relation on its parent or its table,
// and that of a domain on what its constraints call.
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
  /** The extension of each member that is defined as an object of its own. */
  private readonly extensions = new Map<string, SourceObject>();

  static async read(query: CatalogQuery, isSelected: (object: SourceObject) => boolean): Promise<Graph> {
    return new Graph(await query<SourceObject>(objectQuery), await query<Dependency>(dependencyQuery), isSelected);
  }

  /**
   * An extension's members are usually parts of it. Selected tables and schemas are objects of their own even if an
   * extension made them. So are the types, routines, operators, casts and text search configurations of an extension
   * that the replica cannot load.
   */
  private constructor(
    objects: readonly SourceObject[],
    dependencies: readonly Dependency[],
    isSelected: (object: SourceObject) => boolean,
  ) {
    this.byAddress = new Map(objects.map((object) => [object.address, object]));
    for (const { from, to, type } of dependencies) {
      const member = type === 'e' ? this.byAddress.get(from) : undefined;
      const extension = member && this.byAddress.get(to);
      if (member && (isSelected(member) || member.identity.startsWith('schema '))) continue;
      if (extension && !isLoadable(extension) && definableMember.test(from)) this.extensions.set(from, extension);
      else if (type === 'i' || type === 'e') {
        this.wholes.set(from, to);
        append(this.parts, to, from);
      } else append(this.dependencies, from, to);
    }
  }

  get objects(): SourceObject[] {
    return [...this.byAddress.values()].filter((object) => !this.wholes.has(object.address));
  }

  /** The object at an address, or the one that it is a part of: an array type's element, a function's extension. */
  owner(address: string): SourceObject | undefined {
    const whole = this.wholes.get(address);
    return whole === undefined ? this.byAddress.get(address) : this.owner(whole);
  }

  /** Returns the extension that made an object which is defined on its own, or else the object itself. */
  origin(object: SourceObject): SourceObject {
    return this.extensions.get(object.address) ?? object;
  }

  /** The extension that the replica cannot load and that a type comes from or is built on, or else the type itself. */
  unloadableOrigin(type: SourceObject): SourceObject {
    const origins = this.reach(type).map((object) => this.origin(object));
    return origins.find((origin) => origin.identity.startsWith('extension ') && !isLoadable(origin)) ?? type;
  }

  /** Makes a part an object of its own, which depends on its former whole. */
  separate(address: string): void {
    const whole = this.wholes.get(address);
    if (whole !== undefined) append(this.dependencies, address, whole);
    this.wholes.delete(address);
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

/** Whether it is an extension that the replica can load. */
export function isLoadable({ identity }: SourceObject): boolean {
  return loadableExtensions.some((name) => identity.replaceAll('"', '') === `extension ${name}`);
}

function append(lists: Map<string, string[]>, key: string, item: string): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
