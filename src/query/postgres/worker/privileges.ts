import { selectedColumnOffset } from '../../compiler/tree/nodes.ts';
import { firstOid } from '../database-schema.ts';
import type { Backend } from './backend.ts';
import { acl, catalogOids, objectType } from './structs.ts';
import type { Trees } from './trees.ts';
import type { Pointer } from './wasm.ts';

const permissionInfo =
  /\{RTEPERMISSIONINFO (?::relid (\d+) :inh \w+ :requiredPerms \d+ :checkAsUser (\d+) :selectedCols \(b([\d ]*)\))?/g;
const namedObject = /:(?:relid|funcid|opfuncid) (\d+)/g;
const calledFunction = /:(?:funcid|opfuncid|aggfnoid|winfnoid) ([1-9]\d*)/g;

/** These hand over rows that other parts of the statement have read, perhaps with other rights. */
const internalFunctionsQuery = `
  SELECT oid FROM pg_proc WHERE pronamespace = 'tarndb'::regnamespace AND proname ~ '^(bridge_|push_down$)'`;

/**
 * Postgres checks privileges when it starts to execute a statement, so it never checks the parts that DuckDB runs. This
 * class asks it about a tree instead, and raises Postgres's own errors.
 */
export class Privileges {
  /** Without an access file every session is the owner's, and nothing needs to be checked. */
  isEnforced = false;
  private internalFunctions = new Set<number>();
  private readonly guard: Pointer;

  constructor(
    private readonly backend: Backend,
    private readonly trees: Trees,
  ) {
    const plan = (query: Pointer, ...rest: number[]): Pointer => {
      this.refuseInternalCalls(backend.print(query));
      return backend.wasm._standard_planner(query, ...rest);
    };
    this.guard = backend.wasm.addFunction(plan, 'pppipp');
  }

  enforce(isEnforced: boolean): void {
    this.isEnforced = isEnforced;
    if (isEnforced) this.internalFunctions = new Set(this.backend.query(internalFunctionsQuery).map(Number));
  }

  /** Does what `require` does, between statements. Postgres itself runs a tree that names none of the replica's objects. */
  check(tree: string): void {
    if (!this.isEnforced || !Array.from(tree.matchAll(namedObject)).some(([, id]) => Number(id) >= firstOid)) return;
    this.trees.inStatement(() => this.require(tree));
  }

  /**
   * Requires that the current user may read every column and call every function in a rewritten tree. This must be
   * called in the middle of a statement.
   */
  require(tree: string): void {
    if (!this.isEnforced) return;
    const { wasm } = this.backend;
    const user = wasm._GetUserId();
    for (const [, relation, viewOwner, selected] of tree.matchAll(permissionInfo)) {
      if (selected === undefined) throw new Error('The embedded Postgres prints permissions in an unknown way.');
      const id = Number(relation);
      const columns = (selected.match(/\d+/g) ?? []).map((number) => Number(number) - selectedColumnOffset);
      // A pushed subquery keeps blanks for the tables that stay in Postgres.
      if (id === 0 || this.mayRead(Number(viewOwner) || user, id, columns)) continue;
      const kind = wasm._get_relkind_objtype(wasm._get_rel_relkind(id));
      wasm._aclcheck_error(acl.noPrivilege, kind, wasm._get_rel_name(id));
    }
    for (const id of functionsIn(tree)) {
      const isAllowed = wasm._object_aclcheck(catalogOids.pgProc, id, user, acl.execute) === acl.ok;
      if (!isAllowed || this.internalFunctions.has(id)) this.refuseFunction(id);
    }
  }

  refuseInternalCalls(tree: string): void {
    if (!this.isEnforced) return;
    for (const id of functionsIn(tree)) if (this.internalFunctions.has(id)) this.refuseFunction(id);
  }

  /** Runs `work`, during which no statement may be planned that calls an internal function. */
  withoutInternalCalls(work: () => void): void {
    const { wasm } = this.backend;
    // The fallback's own hook makes the same check.
    const needsGuard = this.isEnforced && wasm.getValue(wasm._planner_hook, 'i32') === 0;
    if (needsGuard) wasm.setValue(wasm._planner_hook, this.guard, 'i32');
    try {
      work();
    } finally {
      if (needsGuard) wasm.setValue(wasm._planner_hook, 0, 'i32');
    }
  }

  /** Without a privilege on the table, `count(*)` needs one on any column, and the whole row needs one on all. */
  private mayRead(role: number, relation: number, columns: readonly number[]): boolean {
    const { wasm } = this.backend;
    if (wasm._pg_class_aclcheck(relation, role, acl.select) === acl.ok) return true;
    const mayReadColumns = (how: number): boolean =>
      wasm._pg_attribute_aclcheck_all(relation, role, acl.select, how) === acl.ok;
    if (columns.length === 0) return mayReadColumns(acl.any);
    return columns.every((column) =>
      column === 0
        ? mayReadColumns(acl.all)
        : wasm._pg_attribute_aclcheck(relation, column, role, acl.select) === acl.ok,
    );
  }

  private refuseFunction(id: number): void {
    const { wasm } = this.backend;
    wasm._aclcheck_error(acl.noPrivilege, objectType.function, wasm._get_func_name(id));
  }
}

function functionsIn(tree: string): Set<number> {
  return new Set(Array.from(tree.matchAll(calledFunction), ([, id]) => Number(id)));
}
