import { DatabaseError } from '../../../../wire/errors.ts';
import { CommandType, type Query } from '../../../compiler/tree/nodes.ts';
import { readNode } from '../../../compiler/tree/reader.ts';
import { writeNode } from '../../../compiler/tree/writer.ts';
import { at, Unsupported } from '../../../compiler/unsupported.ts';
import { firstOid } from '../../database-schema.ts';
import type { Analysis } from '../../requests.ts';
import type { Backend } from '../backend.ts';
import type { Privileges } from '../privileges.ts';
import type { Trees } from '../trees.ts';
import { ConstantFolder, type InSession } from './constant-folder.ts';
import { FunctionBodies } from './function-bodies.ts';
import { type InlineSource, inlineFunctions } from './inline.ts';
import { callTemplate } from './templates.ts';

const relationField = /:relid (\d+)/g;
const functionField = /:(?:op)?funcid (\d+)/g;

/**
 * Prepares an analysed query for the compiler: folds its constants and inlines its SQL functions. The result depends on
 * nothing but the definitions, the session's settings and the clock, as the analysis itself does, so the two are cached
 * together. Stable functions and parameters are never evaluated here.
 */
export class Simplifier {
  private readonly folder: ConstantFolder;
  private readonly bodies: FunctionBodies;

  constructor(
    private readonly backend: Backend,
    private readonly trees: Trees,
    private readonly privileges: Privileges,
  ) {
    this.folder = new ConstantFolder(backend, trees);
    this.bodies = new FunctionBodies(backend, trees);
  }

  /** Call this when the definitions have changed. */
  forgetFunctions(): void {
    this.folder.forgetFunctions();
  }

  /** A statement that reads no table, not even through a function, is left as it is, since Postgres will run it. */
  simplify(tree: string, inSession: InSession): Pick<Analysis, 'tree' | 'unsimplified'> {
    const callsUserFunction = namesUserObject(tree, functionField);
    const readsTable = namesUserObject(tree, relationField);
    if (!callsUserFunction && !readsTable) return { tree };
    try {
      const [query, ...others] = readNode<Query[]>(tree);
      if (query?.commandType !== CommandType.select || others.length > 0) return { tree };
      const folded = this.folder.fold(query, inSession);
      const inlined = callsUserFunction ? inlineFunctions(folded, this.inlineSource(inSession)) : folded;
      const simplified = writeNode([inlined === folded ? folded : this.folder.fold(inlined, inSession)]);
      if (!callsUserFunction) return { tree: simplified };
      const isUseful = simplified !== tree && (readsTable || namesUserObject(simplified, relationField));
      if (!isUseful) return { tree };
      // If a body reads what the user may not, its function stays a call, which fails only if it is reached.
      if (this.privileges.isEnforced) inSession(() => this.privileges.check(simplified));
      return { tree: simplified, unsimplified: tree };
    } catch (error) {
      if (error instanceof Unsupported || error instanceof DatabaseError) return { tree };
      throw error;
    }
  }

  private inlineSource(inSession: InSession): InlineSource {
    const { backend, trees } = this;
    const analyse = (sql: string, types: readonly number[]): Query =>
      at(readNode<Query[]>(inSession(() => trees.analyse(sql, types))), 0);
    const templates = new Map<number, ReturnType<InlineSource['template']>>();
    const source: InlineSource = {
      template: (oid) => {
        if (oid < firstOid || templates.has(oid)) return templates.get(oid);
        // A recursive call finds this entry, and so stays a call.
        templates.set(oid, undefined);
        const body = this.bodies.read(oid, inSession);
        if (!body) return undefined;
        const query = inlineFunctions(this.folder.fold(body.query, inSession), source);
        // What counts is the body, since a function that is not labelled STABLE is volatile by default.
        if (source.isVolatile([query])) return undefined;
        const tree = callTemplate({ ...body, query }, analyse);
        templates.set(oid, tree && { tree, parameterCount: body.parameterTypes.length });
        return templates.get(oid);
      },
      isVolatile: (nodes) =>
        inSession(() =>
          trees.inStatement(() => backend.wasm._contain_volatile_functions(trees.load(writeNode(nodes))) !== 0),
        ),
    };
    return source;
  }
}

function namesUserObject(tree: string, field: RegExp): boolean {
  return Array.from(tree.matchAll(field)).some(([, oid]) => Number(oid) >= firstOid);
}
