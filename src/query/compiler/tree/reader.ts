import { Unsupported } from '../unsupported.ts';
import type { CommonTableExpr, Const, Datum, Expr, Query, RangeTblEntry, RtePermissionInfo } from './nodes.ts';

type AnyNode = Query | CommonTableExpr | Expr | RangeTblEntry | RtePermissionInfo;

export interface Tree {
  readonly query: Query;
  /** The kinds of node that occur in the tree. */
  readonly kinds: readonly string[];
  /** Returns every node of one kind, at any depth. */
  all<Kind extends AnyNode['kind']>(kind: Kind): readonly Extract<AnyNode, { kind: Kind }>[];
  /** Returns a constant's node as Postgres wrote it. */
  source(constant: Const): string;
}

/** Postgres writes `<>` both for an empty list and for a missing node. In these fields it means an empty list. */
const listFields = new Set(
  `aggdirectargs aggdistinct aggorder args colCollations colnames colTypes content cteList distinctClause elements
   fromlist funccolnames funccoltypes funccoltypmods groupClause groupingSets joinaliasvars orderClause
   partitionClause reflowerindexpr refupperindexpr rtable sortClause targetList windowClause`.split(/\s+/),
);

/** A list of integers, OIDs, bits or transaction ids starts with one of these letters. */
const tagLetters = new Set(['i', 'o', 'b', 'x']);

/** The letter that each such list started with, which the writer has to put back. */
export const listTags = new WeakMap<readonly unknown[], string>();

/** Deeper trees would overflow the stack here or in the compiler. */
const depthLimit = 1000;

/** Reads the text of Postgres's `nodeToString` for a list of one query. */
export function readTree(text: string): Tree {
  const reader = new Reader(text);
  const queries = reader.value(0);
  const query = Array.isArray(queries) && queries.length === 1 ? queries[0] : undefined;
  if (query?.kind !== 'QUERY') throw new Unsupported('a statement that is not one query');
  return {
    query,
    kinds: [...reader.nodes.keys()],
    all: (kind) => (reader.nodes.get(kind) ?? []) as never[],
    source(constant) {
      const start = reader.constantStarts.get(constant);
      return start === undefined ? '' : text.slice(start, text.indexOf('}', start) + 1);
    },
  };
}

/** Reads the text of `nodeToString` for any node or list. The caller knows which it is. */
export function readNode<Node>(text: string): Node {
  return new Reader(text).value(0) as Node;
}

/** The bytes are parsed only on demand, so that a search through a tree does not visit each byte of a large array. */
export class PrintedDatum implements Datum {
  constructor(
    readonly length: number,
    readonly text: string,
  ) {}

  /** Each byte is printed as a signed number. A value that is passed by value is padded, so there may be over `length`. */
  get bytes(): Uint8Array {
    const { text } = this;
    const bytes = new Uint8Array(text.length / 2 + 1);
    let [count, sign, value] = [0, 1, 0];
    for (let index = 0; index <= text.length; index++) {
      const code = text.charCodeAt(index);
      if (isDigit(code)) value = 10 * value + code - 0x30;
      else if (code === minus) sign = -1;
      else {
        bytes[count++] = sign * value;
        sign = 1;
        value = 0;
      }
    }
    return bytes.subarray(0, count);
  }
}

class Reader {
  readonly nodes = new Map<string, object[]>();
  /** Where each constant starts in the text. A constant has no node inside it, so it ends at the next `}`. */
  readonly constantStarts = new Map<object, number>();
  private readonly names = new Map<string, string>();
  private position = 0;

  constructor(private readonly text: string) {}

  value(depth: number, token = this.token()): unknown {
    if (depth > depthLimit) throw new Unsupported('a statement nested this deeply');
    if (token === '{') return this.node(depth + 1);
    if (token === '(') return this.list(depth + 1);
    if (token === '<>') return null;
    if (token === 'true' || token === 'false') return token === 'true';
    if (isDigit(token.charCodeAt(token[0] === '-' ? 1 : 0))) return Number(token);
    return (token.startsWith('"') ? token.slice(1, -1) : token).replace(/\\(.)/gs, '$1');
  }

  private node(depth: number): object {
    const start = this.position - 1;
    const kind = this.name(this.token());
    const node: Record<string, unknown> = { kind };
    for (let token = this.token(); token !== '}'; token = this.token()) {
      const field = this.name(token);
      node[field] = this.field(node, field, depth) ?? (listFields.has(field) ? [] : null);
    }
    if (kind === 'CONST') this.constantStarts.set(node, start);
    const sameKind = this.nodes.get(kind);
    if (sameKind) sameKind.push(node);
    else this.nodes.set(kind, [node]);
    return node;
  }

  /** Returns the one string for a node's kind or a field's name. A tree may have millions of them. */
  private name(token: string): string {
    const known = this.names.get(token);
    if (known) return known;
    // A few nodes have a field of their own called `kind`.
    const name = token === ':kind' ? 'variant' : token.replace(/^:/, '');
    this.names.set(token, name);
    return name;
  }

  private field(node: Readonly<Record<string, unknown>>, name: string, depth: number): unknown {
    if (name === 'constvalue') return this.datum();
    const isChain = node.kind === 'BOOLEXPR' && name === 'args' && node.boolop !== 'not';
    return isChain ? this.operands(`{BOOLEXPR :boolop ${node.boolop} :args (`, depth) : this.value(depth);
  }

  /**
   * Reads the operands of an AND or an OR. Postgres turns `(a, b) IN (…)` into `((x OR y) OR z) OR …`, with one level
   * for each row of the list, so first operands that start with `head` are flattened here, without recursion.
   */
  private operands(head: string, depth: number): unknown[] {
    this.token();
    let levels = 0;
    for (; this.text.startsWith(head, this.position); levels++) this.position += head.length;
    const operands = this.list(depth + 1);
    for (; levels > 0; levels--) {
      while (this.token() !== '}');
      for (const operand of this.list(depth + 1)) operands.push(operand);
    }
    return operands;
  }

  private list(depth: number): unknown[] {
    const items: unknown[] = [];
    for (let token = this.token(); token !== ')'; token = this.token()) {
      if (tagLetters.has(token)) listTags.set(items, token);
      else items.push(this.value(depth, token));
    }
    return items;
  }

  /** Reads a constant's value, which is written as its length and its bytes: `4 [ 7 0 0 0 0 0 0 0 ]`. */
  private datum(): Datum | null {
    const length = this.token();
    if (length === '<>') return null;
    this.token();
    const start = this.position;
    const end = this.text.indexOf(']', start);
    if (end < 0) throw new Unsupported('a statement whose analysis is cut short');
    this.position = end + 1;
    return new PrintedDatum(Number(length), this.text.slice(start, end).trim());
  }

  /** A token is a bracket, or runs up to a space or a bracket. A backslash protects the character after it. */
  private token(): string {
    const { text } = this;
    let start = this.position;
    while (isSpace(text.charCodeAt(start))) start++;
    if (start >= text.length) throw new Unsupported('a statement whose analysis is cut short');
    let end = start;
    for (; end < text.length; end++) {
      const code = text.charCodeAt(end);
      if (isSpace(code) || isBracket(code)) break;
      if (code === backslash) end++;
    }
    this.position = Math.max(end, start + 1);
    return text.slice(start, this.position);
  }
}

const [minus, backslash] = [0x2d, 0x5c];

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x0a || code === 0x09;
}

/** Whether this is one of `(`, `)`, `{` and `}`. */
function isBracket(code: number): boolean {
  return code === 0x28 || code === 0x29 || code === 0x7b || code === 0x7d;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}
