import type { PGlite } from '@electric-sql/pglite';

/** An address in Postgres's memory. */
export type Pointer = number;
type CFunction = (...values: number[]) => number;

/** PGlite's module, with the functions and variables of Postgres's extension interface that we use. */
export type Wasm = PGlite['Module'] &
  Record<`_${Variable}`, Pointer> &
  Record<`_${Routine}`, CFunction> & {
    getValue(address: Pointer, type: 'i32'): number;
    setValue(address: Pointer, value: number, type: 'i8' | 'i32'): void;
    stringToNewUTF8(text: string): Pointer;
    addFunction(callback: (...values: number[]) => unknown, signature: string): Pointer;
    _OutputFunctionCall(outputFunction: Pointer, value: bigint): Pointer;
    _OidFunctionCall1Coll(id: number, collation: number, argument: bigint): bigint;
    _object_aclcheck(catalog: number, id: number, role: number, mode: bigint): number;
    _pg_class_aclcheck(relation: number, role: number, mode: bigint): number;
    _pg_attribute_aclcheck(relation: number, column: number, role: number, mode: bigint): number;
    _pg_attribute_aclcheck_all(relation: number, role: number, mode: bigint, how: number): number;
    /** A C function pointer is an index into this table. */
    functions: WebAssembly.Table;
  };

type Variable =
  | 'CurrentMemoryContext'
  | 'ExecutorCheckPerms_hook'
  | 'InterruptPending'
  | 'QueryCancelPending'
  | 'TopTransactionContext'
  | 'TransamVariables'
  | 'object_access_hook'
  | 'planner_hook'
  | 'post_parse_analyze_hook';

type Routine =
  | 'AcquireRewriteLocks'
  | 'DefineCustomBoolVariable'
  | 'DefineCustomIntVariable'
  | 'DefineCustomStringVariable'
  | 'GetConfigOptionByName'
  | 'GetUserId'
  | 'MarkGUCPrefixReserved'
  | 'ProcessInterrupts'
  | 'QueryRewrite'
  | 'SetUserIdAndSecContext'
  | 'aclcheck_error'
  | 'calloc'
  | 'contain_volatile_functions'
  | 'copyObjectImpl'
  | 'eval_const_expressions'
  | 'exprType'
  | 'exprTypmod'
  | 'expression_tree_walker_impl'
  | 'find_option'
  | 'fmgr_info'
  | 'fmgr_info_cxt'
  | 'getTypeOutputInfo'
  | 'get_array_type'
  | 'get_base_element_type'
  | 'get_fn_expr_argtype'
  | 'get_func_name'
  | 'get_rel_name'
  | 'get_rel_relkind'
  | 'get_relkind_objtype'
  | 'lappend'
  | 'localeconv'
  | 'makeFuncExpr'
  | 'nodeToString'
  | 'palloc'
  | 'pfree'
  | 'pg_database_locale'
  | 'standard_planner'
  | 'query_tree_walker_impl'
  | 'stringToNode'
  | 'strip_implicit_coercions'
  | 'strlen'
  | 'text_to_cstring'
  | 'type_is_rowtype';
