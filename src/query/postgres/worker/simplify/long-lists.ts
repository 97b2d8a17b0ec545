import { arrayExpr, list, nodeTags, scalarArrayOpExpr } from '../structs.ts';
import type { Pointer, Wasm } from '../wasm.ts';

/** A list of more literals than this is folded here. A shorter one is left to the `ConstantFolder`. */
const maxUnfoldedLength = 200;

/** The search goes no deeper than this, because each level also takes a frame of JavaScript's stack. */
const maxDepth = 100;

/**
 * Turns each long `x IN (1, 2, …)` into `x = ANY ('{1,2,…}')` in Postgres's memory, before the tree is printed. Every
 * literal would otherwise be 150 characters of text, which are printed and read several times.
 */
export class LongListFolder {
  private readonly walker: Pointer;

  constructor(private readonly wasm: Wasm) {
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
    return wasm._expression_tree_walker_impl(node, this.walker, depth + 1);
  }

  private isLongListOfLiterals(expression: Pointer): boolean {
    const { wasm } = this;
    const array = wasm._strip_implicit_coercions(expression);
    const elements = this.word(array) === nodeTags.arrayExpr ? this.word(array + arrayExpr.elements) : 0;
    const length = elements === 0 ? 0 : this.word(elements + list.length);
    for (let index = 0; index < length; index++) {
      const element = wasm._strip_implicit_coercions(this.word(this.cell(elements, index)));
      if (this.word(element) !== nodeTags.constant) return false;
    }
    return length > maxUnfoldedLength;
  }

  /** The address of the cell that holds a list's item. */
  private cell(items: Pointer, index: number): Pointer {
    return this.word(items + list.elements) + index * list.cellSize;
  }

  private word(address: Pointer): number {
    return this.wasm.getValue(address, 'i32');
  }
}
