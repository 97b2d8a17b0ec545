/**
 * Constant SQL/JSON paths in lax mode. `$.lines[*] ? (@.qty > 3)` becomes a lambda over the elements of `lines`.
 *
 * Lax mode also unwraps an array where a path expects a single item, and wraps an item where it expects an array. The
 * translation does neither. It collects cheap tests for the documents in which that could happen, and leaves those to
 * Postgres: here, the documents in which some `lines` is no array, or some `qty` is one.
 */

import { quoteText } from '../../../types/quoting.ts';
import type { Context } from '../context.ts';
import {
  type Arguments,
  type Call,
  type SetTranslation,
  setOf,
  strict,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { all, any, literal, raw, type Sql, sql } from '../sql.ts';
import { joinList } from '../values/encode.ts';
import { elementsAt, listByPostgres, parsedAt, parsedElementsAt, partAt } from '../values/json-parts.ts';
import { exists, type JsonLocation } from '../values/json-path.ts';
import { escapeRegex, hasLongFraction, unquoted } from '../values/json-text.ts';
import { once, overList, transform } from '../values/lambdas.ts';
import { type Value, withSql } from '../values/value.ts';
import {
  type PathExpression,
  type PathLiteral,
  type PathPredicate,
  type PathStep,
  parsePath,
  parsePredicate,
} from './jsonpath-syntax.ts';

/** The item that a path has reached. `isElement` tells an element of an array from the document itself. */
interface PathItem extends JsonLocation {
  readonly isElement: boolean;
}

/** Compares a JSON value with a literal. Null stands for jsonpath's `unknown`, the result for values of unlike kinds. */
function compare(json: Sql, operator: string, value: PathLiteral): Sql {
  const symbol = raw(operator === '==' ? '=' : operator);
  const ifString = (test: Sql): Sql => sql`CASE WHEN starts_with(${json}, '"') THEN ${test} END`;
  if (operator === 'starts with') return ifString(sql`starts_with(${unquoted(json)}, ${literal(String(value))})`);
  // JSON's null is unequal to every other value, and neither less nor greater.
  const besideNull = raw(String(operator === '!='));
  if (value === null) return sql`CASE WHEN ${json} = 'null' THEN 0 ${symbol} 0 ELSE ${besideNull} END`;
  const ofSameKind =
    typeof value === 'string'
      ? ifString(sql`${unquoted(json)} ${symbol} ${literal(value)}`)
      : typeof value === 'number'
        ? sql`TRY_CAST(${json} AS DOUBLE) ${symbol} CAST(${literal(String(value))} AS DOUBLE)`
        : sql`CASE WHEN ${json} IN ('true', 'false') THEN (${json} = 'true') ${symbol} ${raw(String(value))} END`;
  return sql`CASE WHEN ${json} = 'null' THEN ${besideNull} ELSE ${ofSameKind} END`;
}

const hasWildcard = (steps: readonly PathStep[]): boolean => steps.some(({ kind }) => kind === 'elements');

/** Compiles the paths and predicates over one document. */
export class PathCompiler {
  readonly root: PathItem;
  private readonly unusualTests = new Map<string, Sql>();

  constructor(
    private readonly context: Context,
    document: Value,
  ) {
    this.root = { document, path: [], isElement: false };
  }

  /** Whether the document is one for which the SQL compiled so far may be wrong. */
  isUnusual(): Sql {
    return any([...this.unusualTests.values()]);
  }

  /** Whether the path finds an item. */
  finds({ start, steps }: PathExpression, current: PathItem): Sql {
    return this.testItems(start === '$' ? this.root : current, steps, exists);
  }

  /** The result of a predicate, with null for `unknown`. */
  holds(predicate: PathPredicate, current: PathItem): Sql {
    switch (predicate.kind) {
      case '&&':
      case '||':
        return (predicate.kind === '&&' ? all : any)(predicate.operands.map((operand) => this.holds(operand, current)));
      case '!':
        return sql`(NOT ${this.holds(predicate.operand, current)})`;
      case 'exists':
        return sql`(${this.finds(predicate.path, current)})`;
      case 'comparison': {
        const { path, operator, value } = predicate;
        return this.testItems(path.start === '$' ? this.root : current, path.steps, (item) => {
          if (typeof value === 'number') this.expectShortNumber(item);
          else this.expectNoArray(item);
          const test = (json: Sql): Sql =>
            sql`CASE WHEN ${json} IS NULL THEN false ELSE ${compare(json, operator, value)} END`;
          return once(this.context, parsedAt(item), test);
        });
      }
    }
  }

  /** The list of the jsonb values that the steps find. */
  items(item: PathItem, steps: readonly PathStep[]): Sql {
    const { context } = this;
    const withoutNulls = (list: Sql): Sql => {
      const name = context.name('e');
      return overList(context, 'list_filter', list, name, sql`${name} IS NOT NULL`);
    };
    const [step, ...rest] = steps;
    if (!step || !hasWildcard(steps)) return withoutNulls(sql`[${this.onlyItem(item, steps)}]`);
    if (step.kind === 'filter')
      return sql`CASE WHEN ${this.passes(item, step)} THEN ${this.items(item, rest)} ELSE [] END`;
    if (step.kind !== 'elements') return this.items(this.follow(item, step), rest);
    this.expectArray(item);
    const elements = sql`coalesce(${elementsAt(context, item)}, [])`;
    if (rest.length === 0) return elements;
    return hasWildcard(rest)
      ? sql`flatten(${transform(context, elements, (json) => this.items(this.element(json), rest))})`
      : withoutNulls(transform(context, elements, (json) => this.onlyItem(this.element(json), rest)));
  }

  /** The jsonb value that the steps find, or null if they find none or several. */
  onlyItem(item: PathItem, steps: readonly PathStep[]): Sql {
    const [step, ...rest] = steps;
    if (!step) return partAt(this.context, item);
    if (step.kind === 'filter') return sql`CASE WHEN ${this.passes(item, step)} THEN ${this.onlyItem(item, rest)} END`;
    if (step.kind !== 'elements') return this.onlyItem(this.follow(item, step), rest);
    return once(this.context, this.items(item, steps), (list) => sql`CASE WHEN len(${list}) = 1 THEN ${list}[1] END`);
  }

  /** True if `test` is true for some item that the steps find. Otherwise it is null if a test is, and else false. */
  private testItems(item: PathItem, steps: readonly PathStep[], test: (item: PathItem) => Sql): Sql {
    const { context } = this;
    const [step, ...rest] = steps;
    if (!step) return test(item);
    if (step.kind === 'filter') {
      return sql`CASE WHEN ${this.passes(item, step)} THEN ${this.testItems(item, rest, test)} ELSE false END`;
    }
    if (step.kind !== 'elements') return this.testItems(this.follow(item, step), rest, test);
    this.expectArray(item);
    return once(
      context,
      transform(context, parsedElementsAt(item), (json) => this.testItems(this.element(json), rest, test)),
      (results) => sql`CASE WHEN list_contains(${results}, true) THEN true
        WHEN list_position(${results}, NULL) IS NULL THEN false END`,
    );
  }

  private passes(item: PathItem, { predicate }: PathStep & { kind: 'filter' }): Sql {
    this.expectNoArray(item);
    return this.holds(predicate, item);
  }

  private follow(item: PathItem, step: PathStep & { kind: 'member' | 'element' }): PathItem {
    const isElement = step.kind === 'element';
    if (isElement) this.expectArray(item);
    else this.expectNoArray(item);
    return { document: item.document, path: [...item.path, isElement ? step.index : step.key], isElement };
  }

  private element(json: Sql): PathItem {
    return { document: withSql(this.root.document, json), path: [], isElement: true };
  }

  private expectArray({ path, isElement }: PathItem): void {
    const { document } = this.root;
    const key = path.at(-1);
    if (isElement) this.leaveToPostgres(sql`true`);
    else if (key === undefined) this.leaveToPostgres(sql`NOT starts_with(${document}, '[')`);
    else this.leaveToPostgres(sql`regexp_matches(${document}, ${literal(`${escapeRegex(String(key))}": [^[]`)})`);
  }

  private expectNoArray({ path, isElement }: PathItem): void {
    const { document } = this.root;
    const key = path.at(-1);
    if (isElement) this.leaveToPostgres(sql`contains(${document}, '[[') OR contains(${document}, ', [')`);
    else if (key === undefined) this.leaveToPostgres(sql`starts_with(${document}, '[')`);
    else this.leaveToPostgres(sql`contains(${document}, ${literal(`${key}": [`)})`);
  }

  /** Numbers are compared as floats, which is exact for integers and for fractions of up to 15 digits. */
  private expectShortNumber(item: PathItem): void {
    const { document } = this.root;
    const key = item.path.at(-1);
    if (typeof key === 'string') {
      const pattern = String.raw`${escapeRegex(key)}": (?:\[|-?[\d.]{17})`;
      const isWorthSearching = sql`contains(${document}, '.') OR contains(${document}, '[')`;
      this.leaveToPostgres(
        sql`CASE WHEN ${isWorthSearching} THEN regexp_matches(${document}, ${literal(pattern)}) END`,
      );
    } else {
      this.expectNoArray(item);
      this.leaveToPostgres(hasLongFraction(document));
    }
  }

  private leaveToPostgres(test: Sql): void {
    this.unusualTests.set(test.text, test);
  }
}

/** The text of the path, if it is a constant, and the optional arguments neither give variables nor are null. */
function constantPath([, path, variables, silent]: Arguments): string {
  const hasDefaults = !variables || (variables.constant === '{}' && typeof silent.constant === 'string');
  return (hasDefaults && path.constant) || '';
}

function translate<Syntax>(
  parse: (text: string) => Syntax | undefined,
  build: (compiler: PathCompiler, syntax: Syntax) => Sql,
): Translation {
  return (args: Arguments, { context, unless }: Call) => {
    const syntax = parse(constantPath(args));
    if (!syntax) return undefined;
    const compiler = new PathCompiler(context, args[0]);
    const result = build(compiler, syntax);
    return unless(compiler.isUnusual(), strict([args[0]], result));
  };
}

const pathExists = translate(parsePath, (compiler, path) => compiler.finds(path, compiler.root));
const pathMatches = translate(parsePredicate, (compiler, predicate) => compiler.holds(predicate, compiler.root));

export const jsonpathFunctions: Translations = {
  '@?(jsonb,jsonpath)': pathExists,
  'jsonb_path_exists(jsonb,jsonpath,jsonb,bool)': pathExists,
  '@@(jsonb,jsonpath)': pathMatches,
  'jsonb_path_match(jsonb,jsonpath,jsonb,bool)': pathMatches,
  'jsonb_path_query_first(jsonb,jsonpath,jsonb,bool)': translate(parsePath, (compiler, { steps }) =>
    hasWildcard(steps) ? sql`(${compiler.items(compiler.root, steps)})[1]` : compiler.onlyItem(compiler.root, steps),
  ),
  'jsonb_path_query_array(jsonb,jsonpath,jsonb,bool)': translate(
    parsePath,
    (compiler, { steps }) => sql`'[' || ${joinList(compiler.items(compiler.root, steps), ', ')} || ']'`,
  ),
};

export const jsonpathSets: Translations<SetTranslation> = {
  'jsonb_path_query(jsonb,jsonpath,jsonb,bool)': (args, call) => {
    const text = constantPath(args);
    const path = parsePath(text);
    if (!path) return undefined;
    const compiler = new PathCompiler(call.context, args[0]);
    const items = compiler.items(compiler.root, path.steps);
    const query = (json: string): string => `SELECT jsonb_path_query(${json}, ${quoteText(text)})::text`;
    const byPostgres = listByPostgres(call.context, compiler.root, query);
    return setOf(call, sql`CASE WHEN ${compiler.isUnusual()} THEN ${byPostgres} ELSE ${items} END`);
  },
};
