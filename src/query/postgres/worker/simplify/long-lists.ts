import { at } from '../../../compiler/unsupported.ts';
import { arrayExpr, funcExpr, functionOids, list, nodeTags, scalarArrayOpExpr } from '../structs.ts';
import type { Pointer, Wasm } from '../wasm.ts';

/** A list of more literals than this is folded here. A shorter one is left to the `ConstantFolder`. */
const maxUnfoldedLength = 200;

/** The search goes no deeper than this, because each level also takes a frame of JavaScript's stack. */
const maxDepth = 100;

/**
 * Turns long lists of literals into arrays in Postgres's memory, before the tree is printed. Every literal would
 * otherwise be 150 characters of text, which are printed and read several times.
 *
 *     x IN (1, 2, …)                 x = ANY ('{1,2,…}')
 *     VALUES (1, 'a'), (2, 'b'), …   VALUES (unnest('{1,2,…}'), unnest('{a,b,…}'))
 *
 * Postgres allows no set in VALUES, so the second form cannot be mistaken for a client's, and only the compiler may run it.
 */
export class LongListFolder {
  private readonly walker: Pointer;

  /** `load` builds a node from its text. */
  constructor(
    private readonly wasm: Wasm,
    private readonly load: (text: string) => Pointer,
  ) {
    this.walker = wasm.addFunction((node, depth) => this.visit(node, depth), 'ipp');
  }

  /** Changes a query, or a list of queries, in place. */
  fold(root: Pointer): void {
    this.visit(root, 0);
  }

  /** Returns 0, which tells Postgres's walkers to go on. */
  private visit(node: Pointer, depth: number): number {
    const { wasm } = this;
    if (node === 0 || depth > maxDepth) return 0;
    const tag = this.word(node);
    if (tag === nodeTags.query) return wasm._query_tree_walker_impl(node, this.walker, depth + 1, 0);
    if (tag === nodeTags.scalarArrayOpExpr) {
      const cell = this.cell(this.word(node + scalarArrayOpExpr.args), 1);
      const array = this.word(cell);
      if (this.isLongListOfLiterals(array)) wasm.setValue(cell, wasm._eval_const_expressions(0, array), 'i32');
    }
    if (tag === nodeTags.list && this.isLongListOfRows(node)) this.foldRows(node);
    return wasm._expression_tree_walker_impl(node, this.walker, depth + 1);
  }

  private isLongListOfLiterals(expression: Pointer): boolean {
    const array = this.wasm._strip_implicit_coercions(expression);
    const elements = this.word(array) === nodeTags.arrayExpr ? this.items(this.word(array + arrayExpr.elements)) : [];
    return elements.length > maxUnfoldedLength && elements.every((element) => this.isLiteral(element));
  }

  /** The rows of VALUES are the only list of lists that a walker meets. */
  private isLongListOfRows(rows: Pointer): boolean {
    if (this.word(rows + list.length) <= maxUnfoldedLength) return false;
    const first = this.word(this.cell(rows, 0));
    return first !== 0 && this.word(first) === nodeTags.list;
  }

  /** Replaces the rows by a single one, if each of their columns can become an array. */
  private foldRows(rows: Pointer): void {
    const { wasm } = this;
    const table = this.items(rows).map((row) => this.items(row));
    const calls = at(table, 0).map((_value, index) => this.unnestCall(table.map((row) => at(row, index))));
    if (!calls.every((call) => call !== undefined)) return;
    wasm.setValue(this.cell(rows, 0), this.listOf(calls), 'i32');
    wasm.setValue(rows + list.length, 1, 'i32');
  }

  /** Builds `unnest('{…}')`, unless a value is no literal, or is an array or a row. All the values have one type. */
  private unnestCall(values: readonly Pointer[]): Pointer | undefined {
    const { wasm } = this;
    const type = wasm._exprType(at(values, 0));
    const isScalar = !wasm._get_base_element_type(type) && !wasm._type_is_rowtype(type);
    const arrayType = isScalar ? wasm._get_array_type(type) : 0;
    if (arrayType === 0 || !values.every((value) => this.isLiteral(value))) return undefined;

    const array = this.load(`{ARRAYEXPR :array_typeid ${arrayType} :array_collid 0 :element_typeid ${type} :elements <>
      :multidims false :list_start -1 :list_end -1 :location -1}`);
    wasm.setValue(array + arrayExpr.elements, this.listOf(values), 'i32');
    // A cast that depends on the session, as from a date to a timestamptz, is not folded.
    const constant = wasm._eval_const_expressions(0, array);
    if (this.word(constant) !== nodeTags.constant) return undefined;
    const call = wasm._makeFuncExpr(functionOids.unnest, type, this.listOf([constant]), 0, 0, 0);
    wasm.setValue(call + funcExpr.returnsSet, 1, 'i8');
    return call;
  }

  private isLiteral(expression: Pointer): boolean {
    return this.word(this.wasm._strip_implicit_coercions(expression)) === nodeTags.constant;
  }

  private listOf(nodes: readonly Pointer[]): Pointer {
    return nodes.reduce((built, node) => this.wasm._lappend(built, node), 0);
  }

  /** A null pointer is the empty list. */
  private items(nodes: Pointer): Pointer[] {
    const length = nodes === 0 ? 0 : this.word(nodes + list.length);
    return Array.from({ length }, (_, index) => this.word(this.cell(nodes, index)));
  }

  /** The address of the cell that holds a list's item. */
  private cell(items: Pointer, index: number): Pointer {
    return this.word(items + list.elements) + index * list.cellSize;
  }

  private word(address: Pointer): number {
    return this.wasm.getValue(address, 'i32');
  }
}
