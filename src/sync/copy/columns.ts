import { scalarIn } from '../../types/layout.ts';
import { quoteName } from '../../types/quoting.ts';
import type { ColumnLayout, StoredField } from '../../types/stored.ts';
import type { SourceColumn } from '../source/columns.ts';

export interface CopyColumn extends StoredField, ColumnLayout {
  /** The expression that COPY selects. */
  readonly expression: string;
  /** The built-in type that the values, or a list's elements, arrive as. */
  readonly sentAs: string;
  /** Whether the column is in the primary key, which error messages use to name a row. */
  readonly inKey?: boolean;
}

/** The types whose binary form is their text. */
const textual = new Set(['text', 'varchar', 'bpchar', 'name', 'json', 'jsonb', 'enum']);

export function copyColumn(
  { name, type, delimiter, inKey }: SourceColumn,
  column: StoredField & ColumnLayout,
): CopyColumn {
  const value = quoteName(name);
  const list = column.stored.kind === 'list';
  const { base } = (list && type.element) || type;
  if (scalarIn(column).kind !== 'string' || textual.has(base))
    return { ...column, inKey, expression: value, sentAs: base };
  // concat() prints with the type's output function, which a cast to text does not for inet, bool or xml.
  // num_nulls() tells a null from a row of nulls, which IS NULL does not.
  const text = `CASE pg_catalog.num_nulls(${value}) WHEN 0 THEN pg_catalog.concat(${value}) END`;
  const expression = list ? `(${delimiter === ',' ? text : value})::pg_catalog.text[]` : text;
  return { ...column, inKey, expression, sentAs: 'text' };
}
