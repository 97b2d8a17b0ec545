import { sqlError } from '../wire/errors.ts';
import { CommandType } from './compiler/tree/nodes.ts';
import { readTree, type Tree } from './compiler/tree/reader.ts';
import { Unsupported } from './compiler/unsupported.ts';
import { explain, splitExplain } from './explain.ts';
import type { Replica } from './routes/execution.ts';
import { Router } from './routes/router.ts';
import type { SessionState, Statement } from './statement.ts';

/** The trees whose routers are kept may add up to this many characters. */
const cachedLength = 4_000_000;

/** Prepares statements on one replica version. Those with the same tree share what is known about it. */
export class Preparer {
  /** The most recently used is last. */
  private readonly routers = new Map<string, Router>();
  private length = 0;

  constructor(private readonly replica: Replica) {}

  async prepare(sql: string, types: readonly number[], session: SessionState): Promise<Statement> {
    const { replica } = this;
    const { tree, parameterTypes, columns } = await replica.catalog.analyse(sql, types, session);
    const router = this.router(tree);
    if (!router.isExplain) {
      return {
        parameterTypes,
        columns,
        execute: (bindings, session, signal) =>
          router.run({ replica, session, signal }, { sql, parameterTypes, bindings }),
      };
    }
    const { options, query } = await splitExplain(sql);
    const inner = await replica.catalog.analyse(query, parameterTypes, session);
    const explained = {
      router: this.router(inner.tree),
      sql,
      query,
      options,
      parameterTypes,
      columns: inner.columns.length,
    };
    return {
      parameterTypes,
      columns,
      execute: (bindings, session, signal) => explain({ replica, session, signal }, explained, bindings),
    };
  }

  private router(text: string): Router {
    const router = this.routers.get(text) ?? new Router(readOnlyTree(text));
    if (!this.routers.delete(text)) this.length += text.length;
    this.routers.set(text, router);
    for (const oldest of this.routers.keys()) {
      if (this.length <= cachedLength) break;
      this.routers.delete(oldest);
      this.length -= oldest.length;
    }
    return router;
  }
}

const commands = ['', 'SELECT', 'UPDATE', 'INSERT', 'DELETE', 'MERGE'];

/** Analysis checks no privileges, so writes are refused here. Postgres refuses those in a tree that cannot be read. */
function readOnlyTree(text: string): Tree | undefined {
  let tree: Tree;
  try {
    tree = readTree(text);
  } catch (error) {
    if (error instanceof Unsupported) return undefined;
    throw error;
  }
  for (const { commandType, utilityStmt, rowMarks } of tree.all('QUERY')) {
    const isRead =
      commandType === CommandType.select || ['EXPLAINSTMT', 'VARIABLESHOWSTMT'].includes(utilityStmt?.kind ?? '');
    if (isRead && !rowMarks) continue;
    const command = isRead ? 'SELECT with a row lock' : (commands[commandType] ?? 'this command');
    throw sqlError('25006', `cannot execute ${command} in a read-only transaction`);
  }
  return tree;
}
