import { DatabaseError } from '../../../../wire/errors.ts';
import type { Expr, Query } from '../../../compiler/tree/nodes.ts';
import { readNode } from '../../../compiler/tree/reader.ts';
import { contains } from '../../../compiler/tree/search.ts';
import { writeNode } from '../../../compiler/tree/writer.ts';
import { Unsupported } from '../../../compiler/unsupported.ts';
import type { Backend } from '../backend.ts';
import { objectAccess } from '../structs.ts';
import type { Trees } from '../trees.ts';
import type { Pointer } from '../wasm.ts';
import { foldConstants } from './fold.ts';

/** Runs `work` in a new transaction of the session whose statement is being simplified. */
export type InSession = <Result>(work: () => Result) => Result;

/**
 * The immutable functions that can take long on short arguments: those in a procedural language or in SQL, and the
 * built-in ones that match patterns or return far more than they are given. An analysis cannot be cancelled and every
 * session waits for it, so these are never run here. The bridge runs them later.
 */
const slowFunctionsQuery = `
  SELECT p.oid FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = prolang
  WHERE provolatile = 'i' AND (p.oid >= 16384 AND lanname NOT IN ('internal', 'c')
    OR proname IN ('array_fill', 'crypt', 'factorial', 'lpad', 'repeat', 'replace', 'rpad', 'ts_rewrite')
    OR prosrc LIKE ANY ('{%regex%, %like, jsonb_path%, pgp%}'))`;

/** Each error costs a new transaction. A statement that raises more of them than this is left as it is. */
const maxErrors = 200;

/** By how many characters an expression's tree may grow. A larger constant would only make the DuckDB SQL huge. */
const maxGrowth = 256 * 1024;

/** A constant array of over 10 kB is slow to pass to Postgres and back, so only the expressions beside it are folded. */
function readsLongArray(node: Expr): boolean {
  const readsArray = node.kind === 'SCALARARRAYOPEXPR' || (node.kind === 'FUNCEXPR' && node.funcretset);
  const array = readsArray ? node.args.at(-1) : undefined;
  return array?.kind === 'CONST' && (array.constvalue?.length ?? 0) > 10_000;
}

const nonNullConstant = /\{CONST :consttype (\d+) [^{}]*?:constisnull false/g;

/**
 * Simplifies expressions with `eval_const_expressions`, as Postgres's planner does first. That evaluates immutable
 * calls on constants, fills in default arguments, and inlines SQL functions that are a single expression.
 */
export class ConstantFolder {
  private readonly executeHook: Pointer;
  private slowFunctions: ReadonlySet<number> | undefined;
  private notices = 0;

  constructor(
    private readonly backend: Backend,
    private readonly trees: Trees,
  ) {
    const refuseSlowFunction = (access: number, _catalog: number, oid: number): void => {
      if (access !== objectAccess.functionExecute || !this.slowFunctions?.has(oid)) return;
      backend.cancel();
      backend.wasm._ProcessInterrupts();
    };
    this.executeHook = backend.wasm.addFunction(refuseSlowFunction, 'viiiip');
  }

  /** Call this when the definitions have changed. */
  forgetFunctions(): void {
    this.slowFunctions = undefined;
  }

  /**
   * An error ends the transaction, so the walk starts again after each. It then skips the expression that failed, and
   * reuses the results so far.
   */
  fold(query: Query, inSession: InSession): Query {
    this.slowFunctions ??= new Set(inSession(() => this.backend.query(slowFunctionsQuery)).map(Number));
    const results = new Map<Expr, Expr | undefined>();
    const simplifyOnce = (expression: Expr): Expr | undefined => {
      if (results.has(expression)) return results.get(expression);
      results.set(expression, undefined);
      results.set(expression, this.simplify(expression));
      return results.get(expression);
    };
    for (let errors = 0; errors <= maxErrors; errors++) {
      try {
        return inSession(() => this.withoutSlowFunctions(() => foldConstants(query, simplifyOnce)));
      } catch (error) {
        if (!(error instanceof DatabaseError)) throw error;
      }
    }
    return query;
  }

  private withoutSlowFunctions(work: () => Query): Query {
    const { wasm } = this.backend;
    wasm.setValue(wasm._object_access_hook, this.executeHook, 'i32');
    try {
      return this.trees.inStatement(work, { message: ({ name }) => (this.notices += Number(name === 'notice')) });
    } finally {
      wasm.setValue(wasm._object_access_hook, 0, 'i32');
    }
  }

  /** Returns undefined if the simplified expression must not be used. */
  private simplify(expression: Expr): Expr | undefined {
    const { backend, notices } = this;
    if (contains(expression, readsLongArray)) return undefined;
    const before = writeNode(expression);
    const after = backend.print(backend.wasm._eval_const_expressions(0, this.trees.load(before)));
    if (after === before) return expression;
    // A notice has to reach the client each time that the statement runs, which a cached analysis would prevent.
    if (this.notices > notices || after.length > before.length + maxGrowth) return undefined;
    if (this.countRowConstants(after) > this.countRowConstants(before)) return undefined;
    try {
      return readNode<Expr>(after);
    } catch (error) {
      if (error instanceof Unsupported) return undefined;
      throw error;
    }
  }

  /** `ROW(1, 2)` must not become a constant. The compiler needs its fields, and no text can be read as a `record`. */
  private countRowConstants(tree: string): number {
    const { wasm } = this.backend;
    const types = Array.from(tree.matchAll(nonNullConstant), ([, type]) => Number(type));
    return types.filter((type) => wasm._type_is_rowtype(wasm._get_base_element_type(type) || type)).length;
  }
}
