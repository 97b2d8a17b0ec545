import { labelOf } from '../replica/names.ts';
import { hashOf } from './hash.ts';
import type { SyncOptions } from './options.ts';
import type { SourceRelation } from './source/relation.ts';

type Matcher = (relation: SourceRelation) => boolean;

function matcherOf(pattern: string): Matcher {
  const literals = pattern.split(/\*+/).map((literal) => literal.replace(/[\\^$.+?()[\]{}|]/g, '\\$&'));
  const expression = new RegExp(`^${literals.join('.*')}$`, 's');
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
