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

export function blaming<T>(target: Target, work: Promise<T>): Promise<T> {
  return work.catch((error) => Promise.reject(new TableError(target, error)));
}

/** Sorts a run's errors into those that cost one family of tables and those that stop the run. */
export class Failures {
  readonly tables: TableFailure[] = [];
  private readonly controller = new AbortController();
  readonly signal = this.controller.signal;

  /** While the run can start again, an interrupted table stops it. After that, the table fails alone. */
  constructor(private readonly canRetry: boolean) {}

  stop(error: unknown): void {
    this.controller.abort(error);
  }

  /** Returns undefined if the work failed. */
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
   * A parent that failed keeps its previous rows, among them those of a child that has left it since. Published alone,
   * the child would take them away, so its family fails too. Returns the copies that can still be published.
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
    const say = (table: Target, reason: string): string => `Cannot sync ${labelOf(table)}: ${reason}.`;
    if (fault.kind !== 'table' && fault.kind !== 'other') this.stop(errorOf(fault));
    else if (fault.kind === 'table' && this.canRetry) this.stop(new Interrupted(say(target, fault.message), 'run'));
    else {
      for (const member of family) {
        const { schemaPrefix, schema, name } = member;
        const reason =
          member.folder === target.folder ? fault.message : `it goes together with ${labelOf(target)}, which failed`;
        this.tables.push({ schemaPrefix, schema, name, at: new Date().toISOString(), message: say(member, reason) });
      }
    }
  }
}
