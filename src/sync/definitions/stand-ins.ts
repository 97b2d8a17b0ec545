/**
 * Queries for the stand-ins of what the replica may be unable to recreate. A stand-in has the name and the signature
 * of the real thing and fails when it is used. It holds none of the source's code, and so none of its secrets.
 */

import { address } from './graph.ts';
import { nameOf, needsDefinition, nullColumns, relations } from './sql.ts';

/** One row of any of these queries. */
export interface StandInRow {
  /** The address of the object that it stands in for. */
  readonly owner: string;
  /** The function of the embedded Postgres that creates it. Its last argument, the cause, is not among `arguments`. */
  readonly creator: string;
  /** The creator's arguments, as SQL. */
  readonly arguments: string;
  /** The addresses of the objects that the stand-in uses. It requires these and what they depend on. */
  readonly uses: readonly string[];
  /** For a domain's check, the address of that constraint. */
  readonly part: string | null;
}

interface StandInQuery {
  readonly owner: string;
  readonly creator: string;
  readonly values: readonly string[];
  /** An array of addresses. */
  readonly uses: string;
  readonly from: string;
  readonly part?: string;
}

function standIns({ owner, creator, values, uses, from, part = 'NULL' }: StandInQuery): string {
  return `SELECT ${address(owner)} AS owner, '${creator}' AS creator, ${part} AS part,
    concat_ws(', ', ${values.map((value) => `quote_nullable(${value})`)}) AS arguments, ${uses} AS uses FROM ${from}`;
}

const schemaAddress = (oid: string): string => `ARRAY['pg_namespace'::regclass::oid || '/' || ${oid}]`;
const typeAddresses = (oids: string): string => `ARRAY(SELECT 'pg_type'::regclass::oid || '/' || unnest(${oids}))`;

/** The name in C of a function. */
const symbolOf = (routine: string): string => `(SELECT prosrc FROM pg_proc WHERE oid = ${routine})`;

// PostGIS prints a value as the hexadecimal digits of its binary format.
const binaryFormat = `CASE WHEN ${symbolOf('typsend')} IN ('LWGEOM_send', 'geography_send') THEN 'hex'
  WHEN ${symbolOf('typsend')} = 'textsend' AND ${symbolOf('typoutput')} = 'textout' THEN 'text' END`;

/** A multirange belongs to its range, so the two rows have one owner in the graph. */
export const opaqueTypeQuery = standIns({
  owner: 't',
  creator: 'create_opaque_type',
  values: ['format_type(t.oid, -1)', 'typdelim::text', 'typmodin::oid <> 0', binaryFormat],
  uses: schemaAddress('typnamespace'),
  from: `scope JOIN pg_type t ON t.oid = ANY (scope.opaque) WHERE typoutput <> 'array_out'::regproc OR typtype = 'd'`,
});

const allArguments = 'coalesce(proallargtypes, proargtypes::oid[])';

// Defaults become NULL, since only their presence decides which function a call means.
const argumentList = `coalesce((
  SELECT string_agg(concat_ws(' ',
    CASE mode WHEN 'b' THEN 'INOUT' WHEN 'v' THEN 'VARIADIC' WHEN 'o' THEN 'OUT' WHEN 't' THEN 'OUT' END,
    quote_ident(nullif(name, '')), type::regtype,
    CASE WHEN pg_get_function_arg_default(p.oid, n::int) IS NOT NULL THEN 'DEFAULT NULL' END), ', ' ORDER BY n)
  FROM unnest(${allArguments}, proargmodes, proargnames) WITH ORDINALITY argument (type, mode, name, n)), '')`;

/** SQL cannot call a function that takes or returns one of these. */
const uncallable = `'{internal,trigger,event_trigger,language_handler,fdw_handler,index_am_handler,table_am_handler,
  tsm_handler}'::regtype[]::oid[]`;

const routineQuery = standIns({
  owner: 'p',
  creator: 'create_stand_in_routine',
  values: [
    `format('%s.%I', pronamespace::regnamespace, proname)`,
    argumentList,
    `concat(CASE WHEN proretset THEN 'SETOF ' END, prorettype::regtype)`,
    `CASE provolatile WHEN 'v' THEN 'VOLATILE' ELSE 'STABLE' END`,
    'coalesce(aggkind, prokind)::text',
    'aggnumdirectargs',
  ],
  uses: `${schemaAddress('pronamespace')} || ${typeAddresses(`${allArguments} || prorettype`)}`,
  from: `pg_proc p LEFT JOIN pg_aggregate ON aggfnoid = p.oid
    WHERE prokind <> 'p' AND NOT (${allArguments} || prorettype) && ${uncallable} AND ${needsDefinition('p')}`,
});

// A cast from a type to itself applies a modifier, which an opaque type refuses anyway.
const castQuery = standIns({
  owner: 'k',
  creator: 'create_stand_in_cast',
  values: [
    'castsource::regtype',
    'casttarget::regtype',
    `CASE castcontext WHEN 'i' THEN 'AS IMPLICIT' WHEN 'a' THEN 'AS ASSIGNMENT' ELSE '' END`,
  ],
  uses: typeAddresses('ARRAY[castsource, casttarget]'),
  from: `scope, pg_cast k WHERE castsource <> casttarget AND k.oid <> ALL (scope.text_casts) AND ${needsDefinition('k')}`,
});

const viewQuery = standIns({
  owner: 'c',
  creator: 'create_stand_in_view',
  values: ['c.oid::regclass', `coalesce(${nullColumns('c.oid')}, '')`],
  uses: `ARRAY[${address('c')}]`,
  from: `${relations} WHERE relkind = 'v'`,
});

const checkQuery = standIns({
  owner: 't',
  creator: 'create_stand_in_check',
  values: ['t.oid::regtype', 'conname'],
  uses: `'{}'::text[]`,
  part: address('k'),
  from: `pg_type t JOIN pg_constraint k ON contypid = t.oid AND contype = 'c' WHERE ${needsDefinition('t')}`,
});

// Without a stand-in, Postgres would silently use its own default configuration in place of the source's.
const textSearchQuery = standIns({
  owner: 'g',
  creator: 'create_stand_in_text_search',
  values: [nameOf('g')],
  uses: schemaAddress('cfgnamespace'),
  from: `pg_ts_config g WHERE ${needsDefinition('g')}`,
});

/** The types that accept a value of an opaque type. */
const acceptAnything = `'{\\"any\\",anyelement,anynonarray,anycompatible,anycompatiblenonarray}'::regtype[]::oid[]`;

/**
 * Finds the members of extensions whose stand-ins may be created late, because a statement that needs one fails without
 * it and cannot mean something else. These are the functions whose name is the extension's alone, the functions and
 * operators of opaque types that no polymorphic one and no working implicit cast could replace, and the casts of opaque
 * types that could not go through text.
 */
export const deferrableQuery = `
  WITH members AS (SELECT classid, objid, refobjid AS extension FROM pg_depend WHERE deptype = 'e'),
  routines AS (
    SELECT r.*, extension FROM (
      SELECT tableoid, oid, proname, proargtypes::oid[] FROM pg_proc
      UNION ALL SELECT tableoid, oid, oprname, ARRAY[oprleft, oprright] FROM pg_operator) r (catalog, oid, name, types)
    LEFT JOIN members ON (classid, objid) = (catalog, oid)),
  names AS (
    SELECT name, count(DISTINCT coalesce(extension, 0)) > 1 AS shared, bool_or(types && ${acceptAnything}) AS polymorphic
    FROM routines GROUP BY name)
  SELECT catalog || '/' || oid AS address FROM scope, routines JOIN names USING (name)
  WHERE extension IS NOT NULL AND (NOT shared OR types && scope.opaque AND NOT polymorphic AND NOT types && ARRAY(
    SELECT castsource FROM pg_cast k WHERE oid >= 16384 AND castcontext = 'i'
      AND (castmethod = 'i' OR (k.tableoid, k.oid) NOT IN (SELECT classid, objid FROM members))))
  UNION ALL SELECT ${address('k')} FROM scope, pg_cast k JOIN members ON (classid, objid) = (k.tableoid, k.oid)
  WHERE ARRAY[castsource, casttarget] && scope.opaque AND castmethod <> 'i'
    AND NOT EXISTS (SELECT FROM pg_type WHERE oid IN (castsource, casttarget)
      AND (typcategory = 'S' OR oid >= 16384 AND oid <> ALL (scope.opaque)))`;

export const standInQueries: readonly string[] = [routineQuery, castQuery, viewQuery, checkQuery, textSearchQuery];
