/** Works out what a statement's result depends on. Anything unknown counts as not repeatable. */

import { tableKey } from '../../replica/names.ts';
import { type Catalog, family, holdsType, type Routine, type Type } from '../catalog/catalog.ts';
import { RteKind } from '../compiler/tree/nodes.ts';
import type { Tree } from '../compiler/tree/reader.ts';

export interface Dependencies {
  /** The tables that it reads, with their partitions and children, as `tableKey` names them. */
  readonly tableKeys: readonly string[];
  /** Its result follows from those tables, the definitions, its parameters and the session's user and settings alone. */
  readonly isRepeatable: boolean;
}

/**
 * These nodes read the clock or the session, take a sample, run a domain's checks, which may call any function, or
 * parse values as any type.
 */
const unrepeatableKinds = new Set(
  'SQLVALUEFUNCTION TABLESAMPLECLAUSE NEXTVALUEEXPR COERCETODOMAIN JSONEXPR TABLEFUNC'.split(' '),
);

/** The functions that are STABLE only because they consult settings, such as the time zone, or definitions. */
const settingReaders = new Set(
  `date time timestamp timestamptz date_trunc date_part extract date_add date_subtract make_timestamptz overlaps
   generate_series to_char to_date to_timestamp to_number money numeric concat concat_ws format array_to_string
   quote_literal quote_nullable unaccent enum_first enum_last enum_range pg_typeof
   to_json to_jsonb row_to_json array_to_json json_build_object jsonb_build_object json_build_array jsonb_build_array
   json_agg jsonb_agg json_object_agg jsonb_object_agg
   to_tsvector to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery ts_headline`.split(/\s+/),
);

export function dependenciesOf(tree: Tree, catalog: Catalog): Dependencies {
  const entries = tree.all('RANGETBLENTRY').filter((entry) => entry.rtekind === RteKind.relation);
  const relations = entries.map(({ relid, inh }) => ({ relation: catalog.relation(relid), inh }));
  const tables = relations.flatMap(({ relation, inh }) =>
    relation && inh ? family(relation, catalog) : (relation ?? []),
  );
  return {
    tableKeys: [...new Set(tables.map(tableKey))],
    isRepeatable: relations.every(({ relation }) => relation) && isRepeatable(tree, catalog),
  };
}

function isRepeatable(tree: Tree, catalog: Catalog): boolean {
  if (tree.kinds.some((kind) => unrepeatableKinds.has(kind))) return false;
  const functions = [
    ...tree.all('FUNCEXPR').map(({ funcid }) => funcid),
    ...tree.all('AGGREF').map(({ aggfnoid }) => aggfnoid),
    ...tree.all('WINDOWFUNC').map(({ winfnoid }) => winfnoid),
  ];
  const operations = (['OPEXPR', 'DISTINCTEXPR', 'NULLIFEXPR', 'SCALARARRAYOPEXPR'] as const).flatMap((kind) =>
    tree.all(kind).map(({ opno }) => opno),
  );
  const operators = [...operations, ...tree.all('ROWCOMPAREEXPR').flatMap(({ opnos }) => opnos)];
  const parsedTypes = tree.all('COERCEVIAIO').map(({ resulttype }) => resulttype);
  const valueTypes = [
    ...tree.all('VAR').map(({ vartype }) => vartype),
    ...tree.all('CONST').map(({ consttype }) => consttype),
  ];
  const anyHolds = (types: readonly number[], matches: (type: Type) => boolean): boolean =>
    [...new Set(types)].some((id) => holdsType(catalog.type(id), matches));
  return (
    functions.every((id) => isRepeatableCall(catalog.routine(id))) &&
    operators.every((id) => isRepeatableCall(catalog.operator(id))) &&
    // Parsing a text such as 'now' or 'today' reads the clock.
    !anyHolds(parsedTypes, ({ name }) => /^(date|time)/.test(name)) &&
    // Postgres calls the source's own functions to sort such a value or to make JSON of it.
    !anyHolds([...valueTypes, ...parsedTypes], ({ hasOwnJson, hasOwnOrder }) => hasOwnJson || hasOwnOrder)
  );
}

/**
 * The source's own functions are never repeatable, since Postgres does not check that they are as IMMUTABLE as they
 * claim. No built-in operator reads more than settings.
 */
function isRepeatableCall({ signature, name, volatile, stable }: Routine): boolean {
  if (signature === undefined || volatile) return false;
  return !stable || settingReaders.has(name);
}
