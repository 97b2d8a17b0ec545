import { labelOf } from '../../replica/names.ts';
import { required } from '../compiler/unsupported.ts';
import type { CompiledPlan } from '../planner/questions.ts';
import type { Execution } from '../routes/execution.ts';
import { cachedFormOf } from '../routes/run.ts';

/** Where some plans would read their tables from, if they ran now. */
export interface PlanSources {
  /** Each plan in the form in which it would run. */
  readonly plans: readonly CompiledPlan[];
  /** The lines of EXPLAIN that name the tables. */
  readonly fields: Record<string, string[] | number>;
}

/** A scan of many partitions names only this many. */
const mostNames = 20;

export async function sourcesOf(execution: Execution, plans: readonly CompiledPlan[]): Promise<PlanSources> {
  const forms = await Promise.all(plans.map((plan) => cachedFormOf(execution, plan, false)));
  const running = plans.map((plan, index) => forms[index]?.plan ?? plan);
  const { tables } = execution.replica;
  const relations = forms.flatMap((form) => [...(form?.relations ?? [])]);
  const cached = new Set(relations.map(([key]) => labelOf(required(tables.get(key)))));
  const computed = plans.flatMap(({ reads = [] }, index) =>
    reads.flatMap(({ key, computed }) =>
      computed.filter(({ name }) => forms[index]?.relations.get(key)?.columns.has(name)),
    ),
  );
  const fileKeys = new Set(running.flatMap(({ files }) => files.map(({ key }) => key)));
  const stored = [...tables.values()].filter(({ files }) => files.some(({ key }) => fileKeys.has(key)));
  return {
    plans: running,
    fields: {
      ...(stored.length > 0 && { 'From Parquet': shortened(stored.map(labelOf)) }),
      ...(cached.size > 0 && { 'From the table cache': shortened([...cached]) }),
      ...(computed.length > 0 && { 'Cached JSON columns': computed.length }),
    },
  };
}

export function fileCounts({ plans }: PlanSources): Record<string, number> {
  const files = plans.flatMap((plan) => plan.files);
  const deleteFiles = files.filter((file) => 'deleted' in file).length;
  return { Files: files.length - deleteFiles, ...(deleteFiles > 0 && { 'Delete files': deleteFiles }) };
}

function shortened(names: readonly string[]): string[] {
  const sorted = names.toSorted();
  return sorted.length > mostNames ? [...sorted.slice(0, mostNames), `and ${sorted.length - mostNames} more`] : sorted;
}
