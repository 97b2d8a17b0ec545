import { DatabaseError } from '../../../../wire/errors.ts';
import { CommandType, type Query } from '../../../compiler/tree/nodes.ts';
import { readNode } from '../../../compiler/tree/reader.ts';
import { someNode } from '../../../compiler/tree/transform.ts';
import { writeNode } from '../../../compiler/tree/writer.ts';
import type { Backend } from '../backend.ts';
import { functionOids } from '../structs.ts';
import type { Trees } from '../trees.ts';
import type { InSession } from './constant-folder.ts';

interface ColumnType {
  readonly id: number;
  readonly modifier: number;
}

interface ActualColumn extends ColumnType {
  readonly isRow: boolean;
}

interface Declaration {
  readonly isStrict: boolean;
  readonly returnsSet: boolean;
  readonly parameterTypes: readonly number[];
  /** The result's columns. A function that returns a scalar has one. */
  readonly columns: readonly (ColumnType & { readonly name: string; readonly isDomain: boolean })[] | null;
  readonly searchPath: string | null;
  /** The analysed body of a function that was written with RETURN or BEGIN ATOMIC. */
  readonly storedBody: string | null;
}

/** A SQL function that consists of one SELECT, which refers to its arguments as `$1`, `$2` and so on. */
export interface FunctionBody extends Pick<Declaration, 'isStrict' | 'returnsSet' | 'parameterTypes'> {
  readonly query: Query;
  /** For each of the query's columns: its type, and the cast (such as `::integer`) that gives the declared type. */
  readonly columns: readonly { readonly type: number; readonly cast: string }[];
}

/**
 * Finds no row for a function that is polymorphic, has settings, runs as another user or may not be called, and no
 * columns for results that we do not inline.
 */
const declarationQuery = `
  SELECT json_build_object('isStrict', proisstrict, 'returnsSet', proretset, 'storedBody', prosqlbody::text,
    'parameterTypes', proargtypes::oid[]::int8[], 'searchPath', substr(proconfig[1], 13), 'columns', (
      SELECT json_agg(json_build_object('id', id::int8, 'modifier', modifier, 'name', format_type(id, -1),
        'isDomain', (SELECT typtype = 'd' FROM pg_catalog.pg_type WHERE oid = id)) ORDER BY place)
      FROM (SELECT prorettype, -1, 1 WHERE typcategory NOT IN ('C', 'P')
        UNION ALL SELECT atttypid, atttypmod, attnum FROM pg_catalog.pg_attribute
          WHERE proretset AND attrelid = typrelid AND attnum > 0
        UNION ALL SELECT type, -1, n FROM unnest(proallargtypes, proargmodes) WITH ORDINALITY u (type, mode, n)
          WHERE proretset AND typname = 'record' AND mode IN ('o', 'b', 't')) c (id, modifier, place)
      HAVING bool_and(id <> 0)))
  FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang
    JOIN pg_catalog.pg_type t ON t.oid = prorettype
  WHERE p.oid = $1 AND lanname = 'sql' AND prokind = 'f' AND pg_catalog.has_function_privilege(p.oid, 'EXECUTE')
    AND (NOT prosecdef OR pg_catalog.pg_get_userbyid(proowner) = current_user)
    AND (proconfig IS NULL OR cardinality(proconfig) = 1 AND starts_with(proconfig[1], 'search_path='))
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_type WHERE oid = ANY (proargtypes) AND typtype = 'p')`;

/** Functions in C look up names at run time only if they are not immutable, and those on dates and times never do. */
const searchPathUsersQuery = `
  SELECT FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang
  WHERE p.oid = ANY ($1) AND NOT ((p.oid < 16384 OR lanname = 'c') AND (provolatile = 'i'
    OR proargtypes::oid[] || prorettype && '{date, timestamp, timestamptz, interval}'::regtype[]::oid[]))`;

const calledFunction = /:(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)/g;

/** Reads the bodies of SQL functions as a session would resolve them. */
export class FunctionBodies {
  constructor(
    private readonly backend: Backend,
    private readonly trees: Trees,
  ) {}

  /** Returns undefined if the function has to be called. It then also raises its own errors, if it is ever reached. */
  read(oid: number, inSession: InSession): FunctionBody | undefined {
    try {
      return inSession(() => this.readBody(oid));
    } catch (error) {
      if (error instanceof DatabaseError) return undefined;
      throw error;
    }
  }

  private readBody(oid: number): FunctionBody | undefined {
    const { backend, trees } = this;
    const [[json] = []] = backend.query(declarationQuery, oid);
    const declaration: Declaration | undefined = json ? JSON.parse(json) : undefined;
    if (!declaration?.columns) return undefined;
    const { searchPath, columns: declared } = declaration;
    if (searchPath !== null) backend.query("SELECT tarndb.set_config('search_path', $1, true)", searchPath);

    const [query, ...others] = this.analyse(oid, declaration);
    if (!query || others.length > 0 || !isPlainSelect(query)) return undefined;
    if (searchPath !== null && this.needsSearchPath(writeNode(query))) return undefined;

    const actual = trees.inStatement(() => this.columnTypes(query));
    if (actual.length !== declared.length) return undefined;
    const columns = declared.flatMap(({ id, modifier, name, isDomain }, index) => {
      const column = actual[index] as ActualColumn;
      if (column.id === id && (modifier < 0 || modifier === column.modifier)) return { type: id, cast: '' };
      // Postgres casts as in an assignment. That differs from an explicit cast only where a length is enforced.
      const isSafe = modifier < 0 && !isDomain && !column.isRow;
      return isSafe ? { type: column.id, cast: `::${name}` } : [];
    });
    return columns.length === declared.length ? { ...declaration, query, columns } : undefined;
  }

  /** The function's statements, with views expanded. Postgres's validator analyses a body that is kept as text. */
  private analyse(oid: number, { storedBody }: Declaration): Query[] {
    const { backend, trees } = this;
    const { wasm } = backend;
    const validate = (): unknown => wasm._OidFunctionCall1Coll(functionOids.sqlValidator, 0, BigInt(oid));
    const rewrite = (query: Query): string => {
      const node = trees.load(writeNode(query));
      wasm._AcquireRewriteLocks(node, 1, 0);
      return backend.print(wasm._QueryRewrite(node));
    };
    const stored = storedBody === null ? undefined : [readNode<Query[][]>(storedBody) ?? []].flat(2);
    const lists = trees.inStatement(() => stored?.map(rewrite) ?? trees.analysedDuring(validate));
    return lists.flatMap((list) => readNode<Query[] | null>(list) ?? []);
  }

  private columnTypes({ targetList }: Query): ActualColumn[] {
    const { wasm } = this.backend;
    return targetList
      .filter(({ resjunk }) => !resjunk)
      .map(({ expr }) => {
        const node = this.trees.load(writeNode(expr));
        const id = wasm._exprType(node);
        return { id, modifier: wasm._exprTypmod(node), isRow: wasm._type_is_rowtype(id) !== 0 };
      });
  }

  /** Whether a body may give another result under the caller's search path, as `current_schema` or a `regclass` do. */
  private needsSearchPath(tree: string): boolean {
    if (/\{COERCEVIAIO |\{JSON|\{XMLEXPR |\{SQLVALUEFUNCTION :op \d+ :type 19 /.test(tree)) return true;
    const oids = Array.from(tree.matchAll(calledFunction), ([, oid]) => oid);
    return this.backend.query(searchPathUsersQuery, `{${oids}}`).length > 0;
  }
}

function isPlainSelect(query: Query): boolean {
  const isOther = ({ commandType, rowMarks }: Query): boolean =>
    commandType !== CommandType.select || rowMarks !== null;
  return !someNode(query, (node) => node.kind === 'QUERY' && isOther(node as Query));
}
