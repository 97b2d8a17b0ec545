import {
  type CopyStmt,
  type Node,
  type RangeVar,
  scanSync,
  type TransactionStmt,
  type TypeCast,
  type VariableSetStmt,
} from 'libpg-query';
import { quoteName } from '../../types/quoting.ts';
import type { Assignments, Command, SqlText } from './command.ts';
import { Tokens } from './tokens.ts';

type Nodes = { [N in Node as keyof N]: N[keyof N] };
type Classifiers = { [Kind in keyof Nodes]?: (node: Nodes[Kind], source: SqlText) => Command };

const cursorOptions = { binary: 0x01, scroll: 0x02, noScroll: 0x04, hold: 0x20 };
const rowExclusiveLock = 3;
/** The parser writes this count for `FETCH ALL`. */
const allRows = 2 ** 31 - 1;

/** Every statement that is not here is a write. */
const classifiers: Classifiers = {
  SelectStmt: (node, query) => writeIn({ SelectStmt: node }) ?? { kind: 'query', tag: 'SELECT', query },
  ExplainStmt: (node, query) => writeIn(node.query) ?? { kind: 'query', tag: 'EXPLAIN', query },
  VariableShowStmt: ({ name = '' }, query) => ({ kind: 'show', name: name.toLowerCase(), query }),
  VariableSetStmt: set,
  TransactionStmt: transaction,
  CopyStmt: copy,
  PrepareStmt({ name = '', query }, source) {
    const tokens = new Tokens(source);
    const types = tokens.parenthesised(2, true).map(({ sql }) => sql);
    return writeIn(query) ?? { kind: 'prepare', name, types, query: tokens.after('as') };
  },
  ExecuteStmt: ({ name = '' }, source) => ({
    kind: 'execute',
    name,
    values: new Tokens(source).parenthesised(2, true).map(({ sql }) => sql),
  }),
  DeallocateStmt: ({ name }) => ({ kind: 'deallocate', name }),
  DeclareCursorStmt: ({ portalname = '', options = 0, query }, source) =>
    writeIn(query) ?? {
      kind: 'declare',
      name: portalname,
      query: new Tokens(source).after('for'),
      binary: Boolean(options & cursorOptions.binary),
      scrolling: (['scroll', 'noScroll'] as const).find((name) => options & cursorOptions[name]) ?? 'unspecified',
      hold: Boolean(options & cursorOptions.hold),
    },
  FetchStmt: ({ portalname = '', ismove = false, direction = 'FETCH_FORWARD', howMany = 0 }) => ({
    kind: 'fetch',
    name: portalname,
    move: ismove,
    direction,
    count: Number(howMany) === allRows ? Infinity : Number(howMany),
  }),
  ClosePortalStmt: ({ portalname }) => ({ kind: 'close', name: portalname }),
  DiscardStmt: ({ target = 'DISCARD_ALL' }) =>
    target === 'DISCARD_ALL' ? { kind: 'discardAll' } : { kind: 'nothing', tag: target.replace('_', ' ') },
  UnlistenStmt: () => ({ kind: 'nothing', tag: 'UNLISTEN' }),
  ConstraintsSetStmt: ({ constraints, deferred = false }) => ({
    kind: 'setConstraints',
    constraints: rangeVars(constraints).map(({ schemaname = '', relname = '' }) => ({
      schema: schemaname,
      name: relname,
    })),
    deferred,
  }),
  LockStmt: ({ mode = 0, relations }) =>
    mode > rowExclusiveLock ? write('LOCK TABLE') : { kind: 'lock', tables: rangeVars(relations).map(quotedName) },
  DoStmt: () => unsupported('DO'),
  CallStmt: () => unsupported('CALL'),
};

export function classify(node: Node, source: SqlText): Command {
  const [kind, fields] = Object.entries(node)[0] as [keyof Nodes, never];
  return classifiers[kind]?.(fields, source) ?? write(writeTags[kind] ?? definitionTag(source));
}

const writeTags: Record<string, string> = {
  InsertStmt: 'INSERT',
  UpdateStmt: 'UPDATE',
  DeleteStmt: 'DELETE',
  MergeStmt: 'MERGE',
  TruncateStmt: 'TRUNCATE TABLE',
  CreateTableAsStmt: 'CREATE TABLE AS',
  RefreshMatViewStmt: 'REFRESH MATERIALIZED VIEW',
};

const modifiers = new Set('OR REPLACE GLOBAL LOCAL TEMP TEMPORARY UNLOGGED UNIQUE RECURSIVE'.split(' '));

function definitionTag(source: SqlText): string {
  const words = new Tokens(source).leadingKeywords().filter((word) => !modifiers.has(word));
  return words.slice(0, ['CREATE', 'ALTER', 'DROP'].includes(words[0] ?? '') ? 2 : 1).join(' ');
}

/** Returns a refusal if the node is not a plain query. The engine finds writes that lie deeper, such as in a CTE. */
function writeIn(node: Node | undefined): Command | undefined {
  if (node && 'SelectStmt' in node) return node.SelectStmt.intoClause && write('SELECT INTO');
  const tag = writeTags[Object.keys(node ?? {})[0] ?? ''];
  return tag ? write(tag) : unsupported('EXPLAIN of anything but a query');
}

function write(tag: string): Command {
  const hint = 'This server is a read replica. Make changes at the source.';
  return { kind: 'refused', code: '25006', message: `cannot execute ${tag} in a read-only transaction`, hint };
}

function unsupported(what: string): Command {
  return { kind: 'refused', code: '0A000', message: `${what} is not supported` };
}

function transaction({ kind, options, savepoint_name: name = '', chain = false }: TransactionStmt): Command {
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
      return { kind: 'begin', tag: 'BEGIN', modes: modes(options, '') };
    case 'TRANS_STMT_START':
      return { kind: 'begin', tag: 'START TRANSACTION', modes: modes(options, '') };
    case 'TRANS_STMT_COMMIT':
      return { kind: 'commit', chain };
    case 'TRANS_STMT_ROLLBACK':
      return { kind: 'rollback', chain };
    case 'TRANS_STMT_SAVEPOINT':
      return { kind: 'savepoint', name };
    case 'TRANS_STMT_RELEASE':
      return { kind: 'release', name };
    case 'TRANS_STMT_ROLLBACK_TO':
      return { kind: 'rollbackTo', name };
    default:
      return write('two-phase commit');
  }
}

function modes(options: Node[] | undefined, prefix: string): Assignments {
  return definitions(options).map(([name, value]) => [prefix + name, String(value)]);
}

function set({ kind, name = '', args = [], is_local: local = false }: VariableSetStmt): Command {
  const key = name.toLowerCase();
  switch (kind) {
    case 'VAR_RESET_ALL':
      return { kind: 'resetAll' };
    case 'VAR_SET_CURRENT':
      return { kind: 'setFromCurrent', name: key, local };
    case 'VAR_SET_MULTI':
      if (key === 'transaction snapshot') return unsupported('SET TRANSACTION SNAPSHOT');
      if (key === 'transaction') return { kind: 'set', tag: 'SET', local: true, assignments: modes(args, '') };
      return { kind: 'set', tag: 'SET', local, assignments: modes(args, 'default_') };
    case 'VAR_SET_VALUE': {
      if (args.length > 1 && key !== 'datestyle' && !nameLists.has(key)) {
        return { kind: 'refused', code: '22023', message: `SET ${name} takes only one argument` };
      }
      const value = args.map((arg) => (nameLists.has(key) ? quoteIfNeeded(constant(arg)) : constant(arg))).join(', ');
      return { kind: 'set', tag: 'SET', local, assignments: [[key, value]] };
    }
    default:
      return { kind: 'set', tag: kind === 'VAR_RESET' ? 'RESET' : 'SET', local, assignments: [[key, null]] };
  }
}

const nameLists = new Set(['search_path', 'temp_tablespaces']);
const unreservedKeyword = 1;

function quoteIfNeeded(name: string): string {
  const isPlain = /^[a-z_][a-z0-9_]*$/.test(name) && (scanSync(name).tokens[0]?.keywordKind ?? 0) <= unreservedKeyword;
  return isPlain ? name : quoteName(name);
}

function copy({ is_from, filename, relation, attlist = [], query, options }: CopyStmt, source: SqlText): Command {
  if (is_from) return write('COPY FROM');
  if (filename !== undefined) {
    const hint = "Use COPY TO STDOUT, or psql's \\copy.";
    return { kind: 'refused', code: '42501', message: 'permission denied to COPY to a file or program', hint };
  }
  const refusal = query && writeIn(query);
  const [text] = query ? new Tokens(source).parenthesised(1, false) : [];
  const from = text ?? { table: quotedName(relation), columns: attlist.map(constant) };
  return refusal ?? { kind: 'copy', from, options: definitions(options) };
}

function rangeVars(nodes: Node[] = []): RangeVar[] {
  return nodes.flatMap((node) => ('RangeVar' in node ? node.RangeVar : []));
}

function quotedName({ catalogname, schemaname, relname }: RangeVar = {}): string {
  return [catalogname, schemaname, relname].flatMap((name) => (name === undefined ? [] : quoteName(name))).join('.');
}

function definitions(nodes: Node[] = []): [string, string | string[]][] {
  return nodes.map((node) => {
    const { defname = '', arg } = 'DefElem' in node ? node.DefElem : {};
    return [defname, arg && 'List' in arg ? (arg.List.items ?? []).map(constant) : arg ? constant(arg) : 'true'];
  });
}

/** Returns a constant as text. The parse tree leaves out fields that are zero, false or empty. */
function constant(node: Node): string {
  if ('A_Const' in node) {
    const { sval, fval, ival } = node.A_Const;
    return ival ? String(ival.ival ?? 0) : (fval?.fval ?? sval?.sval ?? '');
  }
  if ('String' in node) return node.String.sval ?? '';
  if ('Integer' in node) return String(node.Integer.ival ?? 0);
  if ('Float' in node) return node.Float.fval ?? '';
  if ('Boolean' in node) return String(node.Boolean.boolval ?? false);
  if ('TypeCast' in node) return zoneInterval(node.TypeCast);
  return 'A_Star' in node ? '*' : '';
}

/**
 * Prints the interval of SET TIME ZONE, the only cast that SET takes. In `INTERVAL '2' HOUR` the unit is outside the
 * quotes.
 */
function zoneInterval({ arg, typeName }: TypeCast): string {
  const text = arg ? constant(arg) : '';
  return `INTERVAL '${text}${typeName?.typmods && Number(text) ? ' hours' : ''}'`;
}
