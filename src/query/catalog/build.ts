import { memoize } from '../../collections/memoize.ts';
import type { Locale } from '../../replica/locale.ts';
import { required } from '../compiler/unsupported.ts';
import {
  type Attribute,
  type Catalog,
  type Collation,
  type Relation,
  type Routine,
  type Type,
  undecidedCollation,
} from './catalog.ts';
import { rulesOf } from './collations.ts';
import type { AttributeRow, CatalogRows, RoutineRow, TypeRow } from './rows.ts';

const providers: Readonly<Record<string, Locale['provider']>> = { c: 'libc', i: 'icu', b: 'builtin' };

/** Stands for a conflict of collations. No translation accepts it, so the call is bridged and Postgres raises the error. */
const undecided: Collation = {
  reference: 'that is undecided',
  deterministic: false,
  order: 'other',
  language: '',
  letters: 'other',
};

/** Links a catalog's rows into what the compiler asks for. Each OID always gives the same object. */
export function buildCatalog(rows: CatalogRows, locale: Locale, languages: ReadonlySet<string>): Catalog {
  const typeRow = (id: number): TypeRow => required(rows.types.get(id));
  const modifierOf = (id: number, own: number): number =>
    own >= 0 || !typeRow(id).base ? own : modifierOf(typeRow(id).base, typeRow(id).modifier);
  const attribute = ([number, name, id, modifier, collation]: AttributeRow): Attribute => {
    return { number, name, type: type(id), modifier: modifierOf(id, modifier), collation };
  };

  const guardsInput = memoize((id: number): boolean => {
    const row = typeRow(id);
    const parts = [row.base, row.element ?? 0, ...(row.attributes ?? []).map(([, , type]) => type)];
    return row.guardsInput || parts.some((part) => part !== 0 && guardsInput(part));
  });

  const type = memoize((id: number): Type => {
    const row = typeRow(id);
    const kind = row.element ? 'anyarray' : { e: 'anyenum', c: 'record' }[row.kind];
    return {
      id,
      name: kind ?? (row.known ? row.name : 'other'),
      reference: row.reference,
      get base() {
        // Postgres treats a literal that is still of type `unknown` as text.
        return row.base ? type(row.base).base : row.known && row.name === 'unknown' ? builtin('text') : this;
      },
      element: row.element ? type(row.element) : undefined,
      get array() {
        return row.array ? type(row.array) : undefined;
      },
      subtype: row.subtype ? type(row.subtype) : undefined,
      attributes: row.attributes?.map(attribute),
      labels: row.labels ?? undefined,
      delimiter: row.delimiter,
      guardsInput: guardsInput(id),
      hasOwnOrder: row.hasOwnOrder,
      hasOwnJson: row.hasOwnJson,
      send: rows.routines.get(row.send)?.reference ?? null,
    };
  });
  const builtin = memoize((name: string): Type => {
    const found = [...rows.types].find(([, row]) => row.name === name && row.known);
    return type(required(found)[0]);
  });

  const signatureOf = ({ name, args }: RoutineRow): string =>
    `${name}(${args ? args.split(' ').map((id) => typeRow(Number(id)).name) : ''})`;
  const routineOf = (row: RoutineRow): Routine => ({
    name: row.name,
    signature: row.known ? signatureOf(row) : undefined,
    reference: row.reference,
    isOperator: row.set === undefined,
    result: type(row.result),
    returnsSet: row.set ?? false,
    volatile: row.volatile,
    stable: row.stable ?? false,
    outputs: row.outputs?.map(attribute),
  });

  const relation = memoize((id: number): Relation | undefined => {
    const row = rows.relations.get(id);
    return (
      row && {
        id,
        schema: row.schema,
        name: row.name,
        rowType: type(row.type),
        children: row.children,
        policyColumns: row.policyColumns,
      }
    );
  });

  return {
    type,
    builtin,
    routine: memoize((id: number) => routineOf(required(rows.routines.get(id)))),
    operator: memoize((id: number) => routineOf(required(rows.operators.get(id)))),
    find: memoize((signature: string) => {
      const matches = (row: RoutineRow): boolean =>
        row.known && signature.startsWith(`${row.name}(`) && signatureOf(row) === signature;
      return routineOf(required([...rows.operators.values(), ...rows.routines.values()].find(matches)));
    }),
    relation,
    relationNamed: (schema, name) =>
      relation([...rows.relations].find(([, row]) => row.schema === schema && row.name === name)?.[0] ?? 0),
    collation: memoize((id: number): Collation => {
      if (id === undecidedCollation) return undecided;
      const row = rows.collations.get(id);
      const provider = providers[row?.provider ?? ''];
      const own = provider && { provider, collate: row?.collate ?? '', ctype: row?.ctype ?? '' };
      const reference = row?.reference ?? 'pg_catalog."default"';
      const rules = rulesOf(own ?? locale, languages);
      return {
        reference,
        deterministic: row?.deterministic ?? true,
        isDefault: !own,
        encoding: locale.encoding,
        ...rules,
      };
    }),
  };
}
