import { serialize } from 'pg-protocol';
import type { Backend, Listener } from './backend.ts';
import { LongListFolder } from './simplify/long-lists.ts';
import type { Pointer } from './wasm.ts';

/** Gets trees out of Postgres and into it, as the text of `nodeToString`. */
export class Trees {
  private readonly hook: Pointer;
  private readonly longLists: LongListFolder;
  private onQuery: ((query: Pointer) => void) | undefined;

  constructor(private readonly backend: Backend) {
    this.hook = backend.wasm.addFunction((_state, query) => this.onQuery?.(query), 'vppp');
    this.longLists = new LongListFolder(backend.wasm, (text) => this.load(text));
  }

  /** Analyses and describes a statement, and returns the list of its rewritten queries. */
  analyse(sql: string, parameterTypes: readonly number[], listener?: Listener): string {
    const messages = [serialize.parse({ text: sql, types: [...parameterTypes] }), serialize.describe({ type: 'S' })];
    // Analysing a statement may analyse others, such as a function's body. Those end first, so the last tree is ours.
    return this.analysedDuring(() => this.backend.send([...messages, serialize.sync()], listener)).at(-1) ?? '<>';
  }

  /** Runs `work`, and returns the rewritten queries of each statement that Postgres analysed meanwhile. */
  analysedDuring(work: () => void): string[] {
    const { backend } = this;
    const trees: string[] = [];
    const keep = (query: Pointer): void => {
      const rewritten = backend.wasm._QueryRewrite(backend.wasm._copyObjectImpl(query));
      this.longLists.fold(rewritten);
      trees.push(backend.print(rewritten));
    };
    this.withHook(keep, work);
    return trees;
  }

  /**
   * Runs `work` in the middle of a statement, where Postgres's C functions have a snapshot and a memory context, and
   * where their errors are caught. Such an error ends `work` at once, and is thrown from here. `work` cannot run SQL.
   */
  inStatement<Result>(work: () => Result, listener?: Listener): Result {
    let result: Result | undefined;
    const runOnce = (): void => {
      this.onQuery = undefined;
      result = work();
    };
    this.withHook(runOnce, () => this.backend.send([serialize.parse({ text: 'SELECT' }), serialize.sync()], listener));
    return result as Result;
  }

  /** Builds a node in Postgres's memory, where it lasts until the statement ends. */
  load(text: string): Pointer {
    const { wasm } = this.backend;
    const bytes = Buffer.from(`${text}\0`);
    const address = wasm._palloc(bytes.length);
    wasm.HEAPU8.set(bytes, address);
    const node = wasm._stringToNode(address);
    wasm._pfree(address);
    return node;
  }

  private withHook(onQuery: (query: Pointer) => void, work: () => void): void {
    const { wasm } = this.backend;
    const outer = this.onQuery;
    const outerHook = wasm.getValue(wasm._post_parse_analyze_hook, 'i32');
    this.onQuery = onQuery;
    wasm.setValue(wasm._post_parse_analyze_hook, this.hook, 'i32');
    try {
      work();
    } finally {
      this.onQuery = outer;
      wasm.setValue(wasm._post_parse_analyze_hook, outerHook, 'i32');
    }
  }
}
