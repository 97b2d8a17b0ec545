import { total } from '../parquet/file.ts';
import type { ReplicaTable } from '../replica/version.ts';
import { type Mirror, mirrorTable, type Run } from './mirror.ts';
import type { TablePlan } from './plan.ts';
import type { Draft } from './publish.ts';
import { rowsIn } from './ranges.ts';

export interface SyncedTable {
  readonly draft: Draft;
  readonly rowsCopied: number;
}

/** An error, and the table that it is about. */
export class TableError extends Error {
  readonly folder: string;

  constructor(folder: string, cause: unknown) {
    super((cause as Error).message, { cause });
    this.folder = folder;
  }
}

/** Copies a table with its partitions and children. Throws a TableError once all work on them has ended. */
export async function syncFamily(
  run: Run,
  plans: readonly TablePlan[],
  _departed: readonly ReplicaTable[],
): Promise<SyncedTable[]> {
  const copies = plans.map(async (plan) => {
    const mirror = await mirrorTable(run, plan).catch((error) => Promise.reject(new TableError(plan.folder, error)));
    return { draft: draftOf(run, plan, mirror), rowsCopied: mirror.rowsCopied };
  });
  await Promise.allSettled(copies);
  return Promise.all(copies);
}

function draftOf({ snapshot }: Run, plan: TablePlan, { columns, lastFieldId, files, origin }: Mirror): Draft {
  const { schemaPrefix, schema, name, relation, ancestors, archive, warnings } = plan;
  const archived = files.filter(({ range }) => range === undefined);
  return {
    schemaPrefix,
    schema,
    name,
    columns,
    rows: rowsIn(origin.fingerprints) + total(archived, 'rows'),
    files,
    ...(relation.kind === 'p' && { partitioned: true }),
    ...(!relation.populated && archived.length === 0 && { unpopulated: true }),
    ...(archive && { archive }),
    ancestors,
    moment: snapshot.moment,
    origin,
    warnings,
    lastFieldId,
  };
}
