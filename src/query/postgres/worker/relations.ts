import { tableKey } from '../../../replica/names.ts';
import { type DatabaseError, sqlError } from '../../../wire/errors.ts';
import { ctidColumn, selectedColumnOffset, tableOidColumn } from '../../compiler/tree/nodes.ts';
import { firstOid, lastOid } from '../database-schema.ts';
import { type PartitionSet, withPartitions } from '../partitions.ts';
import type { TableLoad, TableSize } from '../requests.ts';
import type { Backend } from './backend.ts';

interface Relation {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  readonly kind: 'r' | 'm' | 'p' | 'S';
  readonly children: readonly number[];
  readonly policyColumns: readonly number[];
}

const relationQuery = `
  SELECT json_build_object('oid', c.oid::int8, 'schema', nspname, 'name', relname, 'kind', relkind,
    'children', ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid AND c.relhassubclass),
    'policyColumns', CASE WHEN relrowsecurity THEN tarndb.policy_columns(c.oid) ELSE '{}' END)
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid BETWEEN ${firstOid} AND ${lastOid} AND relkind IN ('r', 'm', 'p', 'S')`;

const estimateQuery = `
  UPDATE pg_class SET reltuples = tuples, relpages = pages, relispopulated = populated
  FROM json_to_recordset($1) AS size (id oid, tuples real, pages integer, populated boolean)
  WHERE oid = id AND (reltuples, relpages, relispopulated) <> (tuples, pages, populated)`;

const permissionInfo = /:relid (\d+) :inh (\w+) .*?:selectedCols \(b([\d ]*)\)/g;

/** The replica's relations have no rows in this Postgres. This class stops any statement that would read them as empty. */
export class Relations {
  private relations = new Map<number, Relation>();
  private readonly sizes = new Map<string, TableSize>();
  /** The columns of each loaded table and its ancestors, by number. It is set while a statement is watched. */
  private watching: { loads: readonly TableLoad[]; columns: Map<number, (string | null)[]> } | undefined;
  private refusal: DatabaseError | undefined;

  constructor(private readonly backend: Backend) {
    const { wasm } = backend;
    // Postgres checks permissions before it executes any statement, including those inside functions.
    const check = (_rangeTable: number, permissions: number): boolean => {
      if (permissions !== 0 && this.watching) this.refusal ??= this.findUnloadedRead(backend.print(permissions));
      if (this.refusal) {
        backend.cancel();
        wasm._ProcessInterrupts();
      }
      return true;
    };
    wasm.setValue(wasm._ExecutorCheckPerms_hook, wasm.addFunction(check, 'ippi'), 'i32');
  }

  refresh(partitionSets: readonly PartitionSet[]): void {
    const relations = this.backend.query(relationQuery).map(([json]): Relation => JSON.parse(json ?? ''));
    this.relations = withPartitions(new Map(relations.map((relation) => [relation.oid, relation])), partitionSets);
    this.sizes.clear();
  }

  /** Makes the row estimates those of the replica. After the first call, only the tables that have changed are given. */
  resize(sizes: readonly TableSize[]): void {
    const isFirst = this.sizes.size === 0;
    for (const size of sizes) this.sizes.set(tableKey(size), size);
    const given = new Set<TableSize | undefined>(sizes);
    const isChanged = ({ oid, kind }: Relation): boolean =>
      this.family(oid, kind === 'p').some((member) => given.has(this.sizeOf(member.oid)));
    const estimates = [...this.relations.values()]
      .filter((relation) => relation.kind !== 'S' && (isFirst || isChanged(relation)))
      .map(({ oid, kind }) => ({
        id: oid,
        tuples: this.family(oid, kind === 'p').reduce((sum, member) => sum + this.size('rows', member.oid), 0),
        pages: kind === 'p' ? -1 : (this.sizeOf(oid)?.pages ?? 0),
        populated: this.sizeOf(oid)?.populated ?? true,
      }));
    this.backend.query(estimateQuery, JSON.stringify(estimates));
  }

  /** Returns the size of one relation or, without an OID, of all. */
  size(unit: 'rows' | 'bytes', oid?: number): number {
    if (oid === undefined) return [...this.sizes.values()].reduce((sum, size) => sum + size[unit], 0);
    return this.sizeOf(oid)?.[unit] ?? 0;
  }

  /**
   * Returns the loads to carry out. A partitioned table has rows of its own only in an archive. Loading them makes it a plain
   * parent, and then every partitioned table of its tree must become one.
   */
  arrange(loads: readonly TableLoad[]): TableLoad[] {
    const isPartitioned = (oid: number): boolean => this.relations.get(oid)?.kind === 'p';
    const needed = loads.filter(({ rows }) => rows.some(({ count }) => count > 0));
    const parents = needed.map(({ relationId }) => relationId).filter(isPartitioned);
    const others = new Set(
      this.ancestors(parents).flatMap((oid) => this.family(oid, true).map((member) => member.oid)),
    );
    const empty = [...others].filter((oid) => isPartitioned(oid) && !parents.includes(oid));
    return [...needed, ...empty.map((relationId) => ({ relationId, columns: [], rows: [] }))];
  }

  /** Runs `work`, which fails with 0A000 if it reads anything but the loaded columns. */
  watch(loads: readonly TableLoad[], work: () => void): void {
    const ids = this.ancestors(loads.map((load) => load.relationId));
    this.watching = { loads, columns: new Map(ids.map((oid) => [oid, this.columns(oid)])) };
    try {
      work();
    } catch (error) {
      if (!this.refusal) throw error;
    } finally {
      this.watching = undefined;
    }
    // A function may have caught the error.
    const { refusal } = this;
    this.refusal = undefined;
    if (refusal) throw refusal;
  }

  /** Makes the watched statement fail with this error, even if a function catches it. */
  refuse(error: DatabaseError): void {
    this.refusal ??= error;
  }

  /** Whether the watched statement is bound to fail. */
  get refused(): boolean {
    return this.refusal !== undefined;
  }

  sizeOf(oid: number): TableSize | undefined {
    const relation = this.relations.get(oid);
    return relation && this.sizes.get(tableKey(relation));
  }

  /** Returns these relations and all that they inherit from. */
  private ancestors(oids: readonly number[]): number[] {
    if (oids.length === 0) return [];
    return [...this.relations.keys()].filter((oid) =>
      this.family(oid, true).some((member) => oids.includes(member.oid)),
    );
  }

  private columns(oid: number): (string | null)[] {
    const sql = `SELECT CASE WHEN NOT attisdropped THEN attname END FROM pg_catalog.pg_attribute
      WHERE attrelid = $1 AND attnum > 0 ORDER BY attnum`;
    return this.backend.query(sql, oid).map(([name]) => name ?? null);
  }

  private findUnloadedRead(permissions: string): DatabaseError | undefined {
    for (const [, id, inherited, selected = ''] of permissions.matchAll(permissionInfo)) {
      const named = (selected.match(/\d+/g) ?? []).map((number) => Number(number) - selectedColumnOffset);
      const numbers = [...named, ...(this.relations.get(Number(id))?.policyColumns ?? [])];
      const names = this.watching?.columns.get(Number(id)) ?? [];
      const read = names.filter((name, i) => name !== null && (numbers.includes(0) || numbers.includes(i + 1)));
      for (const { oid, schema, name, kind } of this.family(Number(id), inherited === 'true')) {
        const load = this.watching?.loads.find(({ relationId }) => relationId === oid);
        if (kind === 'S') return sqlError('0A000', `the state of sequence ${schema}.${name} is not replicated`);
        if (load && numbers.includes(ctidColumn)) {
          // Rows that are loaded here land in other places than the ctids that DuckDB gives them.
          const hint = 'The ctid is only known where DuckDB reads the table. EXPLAIN says why it cannot in this query.';
          return sqlError('0A000', `cannot read the ctid of ${schema}.${name} from a copy of the table`, { hint });
        }
        if (numbers.some((number) => number < 0 && number !== tableOidColumn && number !== ctidColumn)) {
          return sqlError('0A000', `xmin, xmax, cmin and cmax of ${schema}.${name} are not replicated`);
        }
        if (kind === 'p' && this.size('rows', oid) === 0) continue;
        if (load && (load.rows.length === 0 || read.every((column) => load.columns.includes(column as string))))
          continue;
        const hint = 'Read the table in the query itself, or through a view.';
        return sqlError('0A000', `cannot read ${schema}.${name} from inside a function`, { schema, table: name, hint });
      }
    }
    return undefined;
  }

  private family(oid: number, withDescendants: boolean): Relation[] {
    const relation = this.relations.get(oid);
    if (!relation) return [];
    return [relation, ...(withDescendants ? relation.children : []).flatMap((child) => this.family(child, true))];
  }
}
