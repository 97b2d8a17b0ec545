import { type Expr, type FunctionEntry, type Query, RteKind } from '../../compiler/tree/nodes.ts';
import { firstOid } from '../../postgres/database-schema.ts';
import { scalarSubquery, selectOf } from './build.ts';
import { mapSubqueries, shiftLevels, usedAttributes } from './levels.ts';

/**
 * Keeps Postgres's planner from inlining the SQL functions in FROM. It would do that after our hook has seen the
 * statement, so their tables would escape the pushdown. A function that is called plans its own statements, and those
 * pass through the hook.
 */
export function preventInlining(original: Query): Query {
  const query = mapSubqueries(original, preventInlining);
  const rtable = query.rtable.map((entry, position) =>
    entry.rtekind === RteKind.function ? notInlinable(entry, usedAttributes(query, position + 1).has(0)) : entry,
  );
  const isChanged = rtable.some((entry, position) => entry !== query.rtable[position]);
  return isChanged ? { ...query, hasSubLinks: true, rtable } : query;
}

/** Postgres inlines neither a call WITH ORDINALITY nor one with a subquery as an argument. */
function notInlinable(entry: FunctionEntry, isWholeRowRead: boolean): FunctionEntry {
  const [only, ...others] = entry.functions;
  if (!only || others.length > 0 || entry.funcordinality) return entry;
  const { funcexpr } = only;
  if (funcexpr.kind !== 'FUNCEXPR' || !funcexpr.funcretset || funcexpr.funcid < firstOid) return entry;
  if (!isWholeRowRead) {
    return {
      ...entry,
      eref: { ...entry.eref, colnames: [...entry.eref.colnames, 'ordinality'] },
      funcordinality: true,
    };
  }
  // The added column would show in the whole row.
  const args = funcexpr.args.map((arg, index) => (index === 0 ? asSubquery(arg) : arg));
  return { ...entry, functions: [{ ...only, funcexpr: { ...funcexpr, args } }] };
}

function asSubquery(arg: Expr): Expr {
  if (arg.kind === 'NAMEDARGEXPR') return { ...arg, arg: asSubquery(arg.arg) };
  return scalarSubquery(selectOf([shiftLevels(arg, 1)]));
}
