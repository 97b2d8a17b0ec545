import { sqlError } from '../../wire/errors.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { CommandType, RteKind } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';
import { firstOid } from '../postgres/database-schema.ts';
import { type Dependencies, dependenciesOf } from './dependencies.ts';
import { isMonitoring } from './monitoring.ts';

/** What every run needs to know about a statement before it is compiled. */
export interface StatementFacts extends Dependencies {
  readonly isExplain: boolean;
  /** It names a synced table, directly or through a view. */
  readonly readsTable: boolean;
  /** It selects only constants, as pools and probes do to see that a server is alive. */
  readonly isPing: boolean;
  /** It is a quick look at sessions or settings, which must be answered however busy the server is. */
  readonly isMonitoring: boolean;
  /** The OIDs of the functions and operators that it calls. */
  readonly functions: readonly number[];
  readonly operators: readonly number[];
}

const noTables: Dependencies = { tableKeys: [], isRepeatable: false };

const pingKinds = ['QUERY', 'FROMEXPR', 'TARGETENTRY', 'CONST'];
const commands = ['', 'SELECT', 'UPDATE', 'INSERT', 'DELETE', 'MERGE'];

/** There is no tree if it is too deep to read. Such a statement starts in Postgres, which refuses its writes itself. */
export async function describeTree(tree: Tree | undefined, catalog: () => Promise<Catalog>): Promise<StatementFacts> {
  if (!tree)
    return {
      isExplain: false,
      readsTable: false,
      isPing: false,
      isMonitoring: false,
      functions: [],
      operators: [],
      ...noTables,
    };
  refuseWrites(tree);
  const operations = [...tree.all('OPEXPR'), ...tree.all('SCALARARRAYOPEXPR')];
  const readsTable = tree
    .all('RANGETBLENTRY')
    .some((entry) => entry.rtekind === RteKind.relation && entry.relid >= firstOid);
  return {
    isExplain: tree.query.utilityStmt?.kind === 'EXPLAINSTMT',
    readsTable,
    ...(readsTable ? dependenciesOf(tree, await catalog()) : noTables),
    isPing: tree.kinds.every((kind) => pingKinds.includes(kind)),
    isMonitoring: !readsTable && isMonitoring(tree),
    functions: [...new Set(tree.all('FUNCEXPR').map(({ funcid }) => funcid))],
    operators: [...new Set(operations.map(({ opno }) => opno))],
  };
}

/** Postgres's analysis checks no privileges, so writes are refused here. */
function refuseWrites(tree: Tree): void {
  for (const { commandType, utilityStmt, rowMarks } of tree.all('QUERY')) {
    const isRead =
      commandType === CommandType.select || ['EXPLAINSTMT', 'VARIABLESHOWSTMT'].includes(utilityStmt?.kind ?? '');
    if (isRead && !rowMarks) continue;
    const command = isRead ? 'SELECT with a row lock' : (commands[commandType] ?? 'this command');
    throw sqlError('25006', `cannot execute ${command} in a read-only transaction`);
  }
}
