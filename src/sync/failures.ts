import { byFolder, labelOf } from '../replica/names.ts';
import type { TableFailure } from '../replica/version.ts';
import type { Target } from './plan.ts';
import { errorOf, faultOf, Interrupted } from './source/faults.ts';

/** An error, and the table that it is about. */
class TableError extends Error {
  constructor(
    readonly target: Target,
    cause: unknown,
  ) {
    super(labelOf(target), { cause });
  }
}

/** Marks an error of `work` as being about this table, so that `Failures` can fail the table alone. */
export function attributeErrorsTo<T>(target: Target, work: Promise<T>): Promise<T> {
  return work.catch((error) => Promise.reject(new TableError(target, error)));
}

/** Collects a run's errors. Some fail only one family of tables, and the others stop the whole run. */
export class Failures {
  readonly tables: TableFailure[] = [];
  private readonly controller = new AbortController();
  readonly signal = this.controller.signal;

  /**
   * While `canRetry` holds, a table that concurrent DDL has interrupted stops the run, which then starts again. On the
   * last attempt only that table's family fails.
   */
  constructor(private readonly canRetry: boolean) {}

  stop(error: unknown): void {
    this.controller.abort(error);
  }

  /** Awaits the work on a family of tables. If it fails, this records the error and returns undefined. */
  async guard<T>(family: readonly Target[], work: Promise<T>): Promise<T | undefined> {
    try {
      return await work;
    } catch (error) {
      if (error instanceof TableError) this.record(family, error);
      else this.stop(error);
      return undefined;
    }
  }

  /**
   * Fails the families of tables that were detached from a parent which has failed, and returns the other copies. The
   * failed parent keeps its previous rows, which include those of the former child. Publishing the child alone would
   * remove these rows from the parent.
   */
  failFormerChildren<T extends { readonly family: readonly Target[] }>(copies: readonly T[]): readonly T[] {
    const failed = byFolder(this.tables);
    for (const { family } of copies) {
      for (const member of family) {
        const [parent] = member.previous?.ancestors.flatMap((folder) => failed.get(folder) ?? []) ?? [];
        if (!parent) continue;
        const cause = new Error(`in the replica it is still a part of ${labelOf(parent)}, which failed`);
        this.record(family, new TableError(member, cause));
        return this.failFormerChildren(copies.filter((copy) => copy.family !== family));
      }
    }
    return copies;
  }

  private record(family: readonly Target[], { target, cause }: TableError): void {
    const fault = faultOf(cause);
    const messageFor = (table: Target, reason: string): string => `Cannot sync ${labelOf(table)}: ${reason}.`;
    if (fault.kind !== 'table' && fault.kind !== 'other') this.stop(errorOf(fault));
    else if (fault.kind === 'table' && this.canRetry)
      this.stop(new Interrupted(messageFor(target, fault.message), 'run'));
    else {
      for (const member of family) {
        const { schemaPrefix, schema, name } = member;
        const reason =
          member.folder === target.folder ? fault.message : `it goes together with ${labelOf(target)}, which failed`;
        this.tables.push({
          schemaPrefix,
          schema,
          name,
          at: new Date().toISOString(),
          message: messageFor(member, reason),
        });
      }
    }
  }
}
