/** Queries that turn a source's catalog into SQL, on Postgres 14 and later. Each may read the `scope` of sql.ts. */

import { address } from './graph.ts';
import {
  columnsOf,
  columnType,
  isOmitted,
  nameOf,
  needsDefinition,
  nullColumns,
  relations,
  rowTypeName,
  typeOf,
  userDefined,
} from './sql.ts';

/** One row of any of these queries. */
export interface DefinitionStatement {
  /** The address of the object that it defines. */
  readonly owner: string;
  readonly detail: boolean;
  /** Null if the object was dropped while we read. */
  readonly sql: string | null;
  /** The addresses of the objects that the statement uses. It requires these and what they depend on. */
  readonly uses: readonly string[];
}

/** What an aggregate's final function may do to its state, or null for the default. */
const modification = (column: string): string =>
  `CASE ${column} WHEN 's' THEN 'SHAREABLE' WHEN 'w' THEN 'READ_WRITE' END`;

const fieldsOf = (relation: string): string =>
  `(SELECT string_agg(quote_ident(attname) || ' ' || ${columnType}, ', ' ORDER BY attnum) FROM ${columnsOf(relation)})`;

const sequenceOptions = `format('INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s %s', s.seqincrement,
  s.seqmin, s.seqmax, s.seqstart, s.seqcache, CASE WHEN s.seqcycle THEN 'CYCLE' END)`;

/** A query for statements about the catalog row `owner`. `uses` are further rows that they mention. */
function statements(kind: 'create' | 'detail', owner: string, sql: string, from: string, uses = [owner]): string {
  return `SELECT ${address(owner)} AS owner, ${kind === 'detail'} AS detail, ${sql} AS sql,
    array_remove(ARRAY[${uses.map(address)}]::text[], NULL) AS uses FROM ${from}`;
}

const schemas = [
  statements('create', 'n', `format('CREATE SCHEMA IF NOT EXISTS %I', nspname)`, 'pg_namespace n'),
  statements(
    'create',
    'e',
    `format('CREATE EXTENSION IF NOT EXISTS %1$I SCHEMA %2$s; ALTER EXTENSION %1$I SET SCHEMA %2$s',
      extname, extnamespace::regnamespace)`,
    'scope JOIN pg_extension e ON extname = ANY (scope.extensions)',
  ),
];

const types = [
  statements(
    'create',
    'l',
    `format('CREATE COLLATION IF NOT EXISTS %s (PROVIDER = %s, DETERMINISTIC = %s', ${nameOf('l')},
      CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END, collisdeterministic::text)
    || CASE collprovider WHEN 'c' THEN format(', LC_COLLATE = %L, LC_CTYPE = %L', collcollate, collctype)
      ELSE format(', LOCALE = %L', coalesce(j ->> 'colllocale', j ->> 'colliculocale', collcollate::text)) END
    || coalesce(', RULES = ' || quote_literal(j ->> 'collicurules'), '') || ')'`,
    `pg_collation l, to_jsonb(l) j
    WHERE l.oid >= 16384 OR l.oid IN (SELECT refobjid FROM pg_depend WHERE refclassid = l.tableoid)`,
  ),
  statements(
    'create',
    't',
    `'CREATE ' || CASE typtype
      WHEN 'e' THEN format('TYPE %s AS ENUM (%s)', t.oid::regtype,
        (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
      WHEN 'd' THEN format('DOMAIN %s AS %s%s', t.oid::regtype,
        ${typeOf('t.typbasetype', 't.typtypmod', 't.typcollation')},
        CASE WHEN typnotnull THEN ' NOT NULL' END)
      WHEN 'c' THEN format('TYPE %s AS (%s)', t.oid::regtype, ${fieldsOf('t.typrelid')})
      WHEN 'r' THEN (
        SELECT format('TYPE %s AS RANGE (SUBTYPE = %s, SUBTYPE_OPCLASS = %s, MULTIRANGE_TYPE_NAME = %s%s)',
          t.oid::regtype, rngsubtype::regtype, format('%s.%I', opcnamespace::regnamespace, opcname),
          rngmultitypid::regtype, ', COLLATION = ' || nullif(rngcollation, 0)::regcollation)
        FROM pg_range JOIN pg_opclass o ON o.oid = rngsubopc WHERE rngtypid = t.oid) END`,
    `scope JOIN pg_type t ON t.oid <> ALL (scope.opaque) LEFT JOIN pg_class c ON c.oid = t.typrelid
    WHERE ${needsDefinition('t')}`,
    ['t', 'c'],
  ),
  statements(
    'create',
    't',
    `format('CREATE TYPE %s AS (%s)', ${rowTypeName('t')}, ${fieldsOf('t.typrelid')})`,
    'scope JOIN pg_type t ON t.oid = ANY (scope.row_types) JOIN pg_class c ON c.oid = t.typrelid',
    ['c'],
  ),
  statements(
    'detail',
    't',
    `format('ALTER DOMAIN %s SET DEFAULT %s', t.oid::regtype, pg_get_expr(typdefaultbin, 0))`,
    `pg_type t WHERE typtype = 'd' AND typdefaultbin IS NOT NULL AND ${userDefined('t')}`,
    [],
  ),
  statements(
    'detail',
    't',
    `format('ALTER DOMAIN %s ADD CONSTRAINT %I ', t.oid::regtype, conname) || pg_get_constraintdef(k.oid)`,
    `pg_type t JOIN pg_constraint k ON contypid = t.oid AND contype = 'c' WHERE ${needsDefinition('t')}`,
    ['k'],
  ),
];

const routines = [
  statements(
    'create',
    'p',
    'pg_get_functiondef(p.oid)',
    `pg_proc p JOIN pg_language l ON l.oid = prolang WHERE lanname IN ('sql', 'plpgsql') AND prokind = 'f'
      AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype) AND ${userDefined('p')}`,
  ),
  statements(
    'create',
    'p',
    `format('CREATE AGGREGATE %s.%I (%s) (%s)', pronamespace::regnamespace, proname,
      coalesce(nullif(pg_get_function_arguments(p.oid), ''), '*'),
      concat_ws(', ', 'SFUNC = ' || aggtransfn, 'STYPE = ' || aggtranstype::regtype,
        'FINALFUNC = ' || nullif(aggfinalfn::oid, 0)::regproc, CASE WHEN aggfinalextra THEN 'FINALFUNC_EXTRA' END,
        'INITCOND = ' || quote_literal(agginitval),
        'FINALFUNC_MODIFY = ' || ${modification('aggfinalmodify')},
        'MSFUNC = ' || nullif(aggmtransfn::oid, 0)::regproc, 'MINVFUNC = ' || nullif(aggminvtransfn::oid, 0)::regproc,
        'MSTYPE = ' || nullif(aggmtranstype, 0)::regtype, 'MINITCOND = ' || quote_literal(aggminitval),
        'MFINALFUNC = ' || nullif(aggmfinalfn::oid, 0)::regproc, CASE WHEN aggmfinalextra THEN 'MFINALFUNC_EXTRA' END,
        'MFINALFUNC_MODIFY = ' || ${modification('aggmfinalmodify')}))`,
    `pg_proc p JOIN pg_aggregate ON aggfnoid = p.oid WHERE aggkind = 'n' AND ${userDefined('p')}`,
  ),
  statements(
    'create',
    'o',
    `format('CREATE OPERATOR %s.%s (%s)', oprnamespace::regnamespace, oprname, concat_ws(', ', 'FUNCTION = ' || oprcode,
      'LEFTARG = ' || nullif(oprleft, 0)::regtype, 'RIGHTARG = ' || oprright::regtype))`,
    `pg_operator o WHERE oprcode::oid <> 0 AND ${needsDefinition('o')}`,
  ),
  // A default operator class decides how a type sorts and groups. An opaque type has one of its own.
  `SELECT ${address('o')} AS owner, false AS detail,
    format('CREATE OPERATOR CLASS %s.%I DEFAULT FOR TYPE %s USING %I AS %s', opcnamespace::regnamespace, opcname,
      opcintype::regtype, amname, items) AS sql, (${address('o')}) || members AS uses
  FROM scope, pg_opclass o JOIN pg_am m ON m.oid = opcmethod, LATERAL (
    SELECT string_agg(item, ', ' ORDER BY item) AS items, array_agg(member) AS members FROM (
      SELECT format('OPERATOR %s %s', amopstrategy, amopopr::regoperator), 'pg_operator'::regclass::oid || '/' || amopopr
      FROM pg_amop WHERE (amopfamily, amoplefttype, amoprighttype) = (opcfamily, opcintype, opcintype)
      UNION ALL SELECT format('FUNCTION 1 %s', amproc::regprocedure), 'pg_proc'::regclass::oid || '/' || amproc::oid
      FROM pg_amproc
      WHERE (amprocfamily, amproclefttype, amprocrighttype, amprocnum) = (opcfamily, opcintype, opcintype, 1)
    ) listed (item, member)) listed
  WHERE opcdefault AND amname IN ('btree', 'hash') AND opcintype <> ALL (scope.opaque) AND items IS NOT NULL
    AND ${userDefined('o')}`,
  statements(
    'create',
    'k',
    `format('CREATE CAST %s %s %s', ${nameOf('k')},
      CASE castmethod WHEN 'f' THEN 'WITH FUNCTION ' || castfunc::regprocedure WHEN 'i' THEN 'WITH INOUT'
        ELSE 'WITHOUT FUNCTION' END,
      CASE castcontext WHEN 'i' THEN 'AS IMPLICIT' WHEN 'a' THEN 'AS ASSIGNMENT' END)`,
    // An opaque value has none of the real one's bytes.
    `scope, pg_cast k WHERE NOT (castmethod = 'b' AND ARRAY[castsource, casttarget] && scope.opaque)
      AND k.oid <> ALL (scope.text_casts) AND ${needsDefinition('k')}`,
  ),
];

const textSearch = [
  statements(
    'create',
    'd',
    `format('CREATE TEXT SEARCH DICTIONARY %s (TEMPLATE = %s%s)', ${nameOf('d')}, ${nameOf('t')},
      ', ' || dictinitoption)`,
    `pg_ts_dict d JOIN pg_ts_template t ON t.oid = dicttemplate WHERE ${userDefined('d')}`,
  ),
  statements(
    'create',
    'g',
    `format('CREATE TEXT SEARCH CONFIGURATION %s (PARSER = %s)%s', ${nameOf('g')}, ${nameOf('p')}, (
      SELECT string_agg(format('; ALTER TEXT SEARCH CONFIGURATION %s ADD MAPPING FOR %I WITH %s', ${nameOf('g')},
        alias, dictionaries), '' ORDER BY tokid)
      FROM ts_token_type(p.oid), LATERAL (
        SELECT string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno) AS dictionaries
        FROM pg_ts_config_map WHERE mapcfg = g.oid AND maptokentype = tokid HAVING count(*) > 0) m))`,
    `pg_ts_config g JOIN pg_ts_parser p ON p.oid = cfgparser WHERE ${userDefined('g')}`,
  ),
];

const sequences = [
  statements(
    'create',
    'c',
    `format('CREATE SEQUENCE %s AS %s ', c.oid::regclass, seqtypid::regtype) || ${sequenceOptions}`,
    `pg_class c JOIN pg_sequence s ON seqrelid = c.oid WHERE ${userDefined('c')}`,
  ),
  statements(
    'detail',
    'c',
    `format('ALTER SEQUENCE %s OWNED BY %s.%I', c.oid::regclass, t.oid::regclass, attname)`,
    `scope, pg_class c JOIN pg_depend d ON (classid, objid, refclassid, deptype) = (c.tableoid, c.oid, c.tableoid, 'a')
    JOIN pg_class t ON t.oid = refobjid JOIN pg_attribute ON (attrelid, attnum) = (t.oid, refobjsubid)
    WHERE c.relkind = 'S' AND NOT ${isOmitted}`,
    ['t'],
  ),
];

// CREATE TABLE includes only what cannot fail, and the primary key, which views may rely on. A dropped or excluded column
// is created and dropped again, so that the others keep their numbers. A generated column gets its expression in a
// detail, and is always STORED, because the replica holds its values.
const tables = [
  statements(
    'create',
    'c',
    `format('CREATE %sTABLE %s (%s)%s%s', CASE WHEN relpersistence = 'u' AND relkind = 'r' THEN 'UNLOGGED ' END,
      c.oid::regclass,
      concat_ws(', ', columns, 'CONSTRAINT ' || quote_ident(conname) || ' ' || pg_get_constraintdef(k.oid)),
      CASE WHEN c.oid <> ALL (scope.unpartitioned) THEN ' PARTITION BY ' || pg_get_partkeydef(c.oid) END,
      '; ALTER TABLE ' || c.oid::regclass || ' ' || drops)`,
    `${relations} LEFT JOIN pg_constraint k ON conrelid = c.oid AND contype = 'p'
      AND ${address('k')} <> ALL (scope.needing_omitted), LATERAL (
      SELECT string_agg(quote_ident(attname) || ' ' || CASE WHEN is_gone THEN 'integer' ELSE concat(${columnType},
          CASE WHEN attgenerated <> '' THEN ' GENERATED ALWAYS AS (NULL) STORED' END,
          CASE WHEN attnotnull AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n'
            AND conkey[1] = attnum AND NOT convalidated) THEN ' NOT NULL' END) END, ', ' ORDER BY attnum) AS columns,
        string_agg('DROP ' || quote_ident(attname), ', ' ORDER BY attnum) FILTER (WHERE is_gone) AS drops
      FROM pg_attribute a, LATERAL (SELECT attisdropped OR ${isOmitted}) gone (is_gone)
      WHERE attrelid = c.oid AND attnum > 0) a
    WHERE relkind IN ('r', 'p', 'f')`,
  ),
  statements(
    'detail',
    'c',
    `format('ALTER TABLE ONLY %s ALTER %I SET ', c.oid::regclass, attname)
    || CASE attgenerated WHEN '' THEN 'DEFAULT (' ELSE 'EXPRESSION AS (' END || pg_get_expr(adbin, adrelid) || ')'`,
    `${relations} JOIN pg_attrdef d ON adrelid = c.oid JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
    WHERE NOT ${isOmitted}`,
    ['d'],
  ),
  statements(
    'detail',
    'c',
    `format('ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)', c.oid::regclass, attname,
      CASE attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, seqrelid::regclass, ${sequenceOptions})`,
    `${relations} JOIN pg_depend ON (classid, refclassid, refobjid, deptype) = (c.tableoid, c.tableoid, c.oid, 'i')
    JOIN pg_sequence s ON seqrelid = objid JOIN pg_attribute ON (attrelid, attnum) = (c.oid, refobjsubid)
    WHERE NOT relispartition AND NOT ${isOmitted}`,
    [],
  ),
  statements(
    'detail',
    'c',
    `format('ALTER TABLE %s ADD CONSTRAINT %I ', c.oid::regclass, conname) || pg_get_constraintdef(k.oid)`,
    `${relations} JOIN pg_constraint k ON conrelid = c.oid AND contype IN ('c', 'u', 'x')
    LEFT JOIN pg_class i ON i.oid = conindid`,
    ['k', 'i'],
  ),
  statements(
    'detail',
    'c',
    'pg_get_indexdef(i.oid)',
    `${relations} JOIN pg_index ON indrelid = c.oid AND indisvalid JOIN pg_class i ON i.oid = indexrelid
    WHERE NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND conindid = i.oid AND contype <> 'f')`,
    ['i'],
  ),
  // A child joins its parent once it is complete, so that Postgres pairs their constraints and indexes.
  statements(
    'detail',
    'c',
    `CASE WHEN c.relispartition AND c.oid <> ALL (scope.unpartitioned)
      THEN format('ALTER TABLE %s ATTACH PARTITION %s ', p.oid::regclass, c.oid::regclass)
        || pg_get_expr(c.relpartbound, c.oid)
      ELSE format('ALTER TABLE %s INHERIT %s', c.oid::regclass, p.oid::regclass) END`,
    `${relations} JOIN pg_inherits ON inhrelid = c.oid AND NOT inhdetachpending JOIN pg_class p ON p.oid = inhparent`,
    ['p'],
  ),
  // Dropping any partition of the table that it refers to drops a foreign key, so it requires them all.
  `SELECT ${address('k')} AS owner, true AS detail,
    format('ALTER TABLE %s ADD CONSTRAINT %I ', c.oid::regclass, conname) || pg_get_constraintdef(k.oid) AS sql,
    ARRAY(SELECT c.tableoid || '/' || oid FROM unnest(ARRAY[c.oid, confrelid]) oid
      UNION SELECT c.tableoid || '/' || inhrelid FROM unnest(scope.relations) inhrelid
      WHERE f.relkind = 'p' AND confrelid IN (SELECT pg_partition_ancestors(inhrelid))) AS uses
  FROM ${relations} JOIN pg_constraint k ON conrelid = c.oid AND contype = 'f' AND conparentid = 0
  JOIN pg_class f ON f.oid = confrelid`,
];

/** This is the only query here that opens, and so locks, the relations that an object refers to. */
export const viewQuery = statements(
  'create',
  'c',
  `format('CREATE %sVIEW %s AS ', CASE relkind WHEN 'm' THEN 'MATERIALIZED ' END, c.oid::regclass)
    || rtrim(pg_get_viewdef(c.oid), ';') || CASE relkind WHEN 'm' THEN ' WITH NO DATA' ELSE '' END`,
  `${relations} JOIN pg_rewrite r ON ev_class = c.oid AND rulename = '_RETURN'`,
  ['c', 'r'],
);

// A materialized view has rows of its own, so it is created with only its columns if its query cannot be recreated.
const bareViewQuery = statements(
  'create',
  'c',
  `format('CREATE MATERIALIZED VIEW %s AS SELECT %s WITH NO DATA', c.oid::regclass, ${nullColumns('c.oid')})`,
  `${relations} WHERE relkind = 'm'`,
);

// Access rules depend on whose rights a view uses, and on whether it is a barrier.
const viewSecurity = statements(
  'detail',
  'c',
  `format('ALTER VIEW %s SET (%s)', c.oid::regclass, option)`,
  `${relations}, unnest(reloptions) option WHERE relkind = 'v' AND option ~ '^security_'`,
  [],
);

/** An object's statements run in the order of these queries. */
export const statementQueries: readonly string[] = [
  ...schemas,
  ...types,
  ...routines,
  ...textSearch,
  ...sequences,
  ...tables,
  viewQuery,
  bareViewQuery,
  viewSecurity,
];
