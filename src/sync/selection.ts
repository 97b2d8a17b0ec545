import { labelOf } from '../replica/names.ts';
import { hashOf } from './hash.ts';
import type { SyncOptions } from './options.ts';
import { type Exclusions, findExclusions } from './source/excluded-columns.ts';
import type { SourceRelation } from './source/relation.ts';
import type { SnapshotConnection } from './source/snapshot.ts';

type Matcher = (relation: SourceRelation) => boolean;

function expressionOf(pattern: string): RegExp {
  const literals = pattern.split(/\*+/).map((literal) => literal.replace(/[\\^$.+?()[\]{}|]/g, '\\$&'));
  return new RegExp(`^${literals.join('.*')}$`, 's');
}

function matcherOf(pattern: string): Matcher {
  const expression = expressionOf(pattern);
  return (relation) => expression.test(labelOf(relation));
}

/** Hashes the table patterns. Runs with equal hashes would select the same tables from any snapshot. */
export function selectionHash({ include = [], exclude = [] }: SyncOptions): string {
  return hashOf([include.toSorted(), exclude.toSorted()]);
}

/** Applies the table patterns. A pattern that matches a parent also matches its partitions and inheritance children. */
export function selectRelations(
  all: readonly SourceRelation[],
  { include, exclude, archive }: Pick<SyncOptions, 'include' | 'exclude' | 'archive'>,
  warn: (message: string) => void,
): { selected: SourceRelation[]; isArchive: Matcher } {
  const anyOf = (patterns: readonly string[] = [], flag: string): Matcher => {
    const matchers = patterns.map((pattern) => {
      const matches = matcherOf(pattern);
      const hint = pattern.includes('.') ? '' : ` Patterns have a schema, as in public.${pattern}.`;
      if (!all.some(matches)) warn(`"${pattern}" in ${flag} matches no table.${hint}`);
      return matches;
    });
    return (relation) => matchers.some((matches) => matches(relation) || relation.ancestors.some(matches));
  };
  const isIncluded = anyOf(include, '--pg-include-tables');
  const isExcluded = anyOf(exclude, '--pg-exclude-tables');
  return {
    selected: all.filter((relation) => (!include?.length || isIncluded(relation)) && !isExcluded(relation)),
    isArchive: anyOf(archive, '--pg-incrementally-refreshed-tables'),
  };
}

/** Applies the column patterns to all of the source's relations, since a table may derive from one that is not selected. */
export async function selectExclusions(
  connection: SnapshotConnection,
  all: readonly SourceRelation[],
  { excludeColumns = [] }: Pick<SyncOptions, 'excludeColumns'>,
  warn: (message: string) => void,
): Promise<Exclusions> {
  if (excludeColumns.length === 0) return { columns: [], derivedViews: new Set() };
  const matching = (pattern: string, labels: readonly string[]): string[] => {
    const expression = expressionOf(pattern);
    const matches = labels.filter((label) => expression.test(label));
    if (matches.length === 0) warn(`"${pattern}" in --pg-exclude-columns matches no column.`);
    return matches;
  };
  return findExclusions(
    connection,
    all,
    (labels) => new Set(excludeColumns.flatMap((pattern) => matching(pattern, labels))),
  );
}

/** Leaves out the materialized views that may hold the values of excluded columns. */
export function withoutDerivedViews(
  selected: readonly SourceRelation[],
  { derivedViews }: Exclusions,
  warn: (message: string) => void,
): SourceRelation[] {
  for (const view of selected.filter(({ oid }) => derivedViews.has(oid))) {
    warn(`The materialized view ${labelOf(view)} is left out, because it reads a column in --pg-exclude-columns.`);
  }
  return selected.filter(({ oid }) => !derivedViews.has(oid));
}
