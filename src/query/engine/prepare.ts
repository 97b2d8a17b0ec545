import { LRUCache } from 'lru-cache';
import { sqlError } from '../../wire/errors.ts';
import { CommandType } from '../compiler/tree/nodes.ts';
import { readTree, type Tree } from '../compiler/tree/reader.ts';
import { Unsupported } from '../compiler/unsupported.ts';
import { type Explained, explain } from '../explain/explain.ts';
import { splitExplain } from '../explain/options.ts';
import type { ServedVersion } from '../routes/execution.ts';
import { checkParameters } from '../routes/literals.ts';
import { Router, type Routes, routeName } from '../routes/router.ts';
import { AnalysisCache } from './analysis-cache.ts';
import type { RouteName, SessionState, Statement } from './interface.ts';

/** Prepares statements on one replica version. Those with the same tree share what is known about it. */
export class Preparer {
  /** By the text of their trees. Sizes are in characters. */
  private readonly routers = new LRUCache<string, Router>({ maxSize: 4e6, sizeCalculation: (_, tree) => tree.length });
  private readonly routes: Routes = new LRUCache({
    maxSize: 8e6,
    sizeCalculation: ({ plan }, key) => key.length + plan.sql.text.length + 1000,
  });

  private readonly analyses: AnalysisCache;

  constructor(private readonly replica: ServedVersion) {
    this.analyses = new AnalysisCache(replica.postgres);
  }

  async prepare(sql: string, types: readonly number[], session: SessionState): Promise<Statement> {
    const { replica } = this;
    const { tree, parameterTypes, columns } = await this.analyses.of(sql, types, session);
    const router = this.router(tree);
    const explained = router.isExplain ? await this.explained(sql, parameterTypes, session) : undefined;
    const statement: Statement & { route: RouteName } = {
      parameterTypes,
      columns,
      route: 'catalog',
      async checkParameters(parameters, session) {
        await checkParameters(parameterTypes, parameters, await replica.catalog(), replica.postgres, session);
      },
      execute(bindings, session, signal) {
        const execution = { replica, session, signal };
        if (explained) return explain(execution, explained, bindings);
        return router.run(execution, { sql, parameterTypes, bindings }, (route) => {
          statement.route = routeName(route);
        });
      },
    };
    return statement;
  }

  private async explained(sql: string, parameterTypes: readonly number[], session: SessionState): Promise<Explained> {
    const { options, query } = await splitExplain(sql);
    const { tree, columns } = await this.analyses.of(query, parameterTypes, session);
    return { router: this.router(tree), query, options, parameterTypes, columns };
  }

  private router(text: string): Router {
    const router = this.routers.get(text) ?? new Router(readOnlyTree(text), this.routes);
    this.routers.set(text, router);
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
