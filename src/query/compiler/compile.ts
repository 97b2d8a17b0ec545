import { scan } from './clauses/scan.ts';
import { compileSelect } from './clauses/select.ts';
import { selectFrom } from './clauses/sources.ts';
import { type Assumption, type CompilerInput, Context, type PlannedFile } from './context.ts';
import type { Select } from './expressions/scope.ts';
import { type Sql, sql } from './sql.ts';
import type { TableRead } from './table-reads.ts';
import type { Query } from './tree/nodes.ts';
import { changesSession } from './tree/routines.ts';
import { Unsupported } from './unsupported.ts';
import { type ColumnEncoding, type Output, outputColumn } from './values/output.ts';

/** A DuckDB query, and what each of its columns holds. If Postgres's has no columns, it returns a dummy one. */
export interface Compiled {
  readonly sql: Sql;
  readonly encodings: readonly ColumnEncoding[];
  readonly assumed: ReadonlySet<Assumption>;
  readonly files: readonly PlannedFile[];
  /** What it could read from the table cache in place of those files. */
  readonly reads: readonly TableRead[];
  /** The small queries whose results the compiler looked for among the input's answers. */
  readonly questions: readonly Sql[];
  /** The SQL holds the start time of its transaction or statement. */
  readonly readsClock: boolean;
}

/** A pure function of its arguments. Where no translation is known to mean the same, it throws `Unsupported`. */
export function compileQuery(query: Query, outputs: readonly Output[], input: CompilerInput): Compiled {
  if (changesSession(query, input.catalog)) throw new Unsupported('a query that calls set_config() or setseed()');
  const context = new Context(input);
  return render(context, compileSelect(context, query), outputs);
}

/** Compiles the query for some attributes of a relation's own rows, as canonical text. */
export function compileScan(relid: number, attributes: readonly number[], input: CompilerInput): Compiled {
  const context = new Context(input);
  const source = scan(context, { relid, inh: false });
  const outputs = attributes.map((): Output => 'canonical');
  return render(context, selectFrom(attributes.map(source.column), source.render), outputs);
}

function render(context: Context, select: Select, outputs: readonly Output[]): Compiled {
  const columns = outputs.map((output, index) => outputColumn(context, select.column(index), output));
  const query = select.render(columns.length > 0 ? sql`${columns}` : sql`''`);
  return {
    sql: query,
    encodings: columns.map(({ encoding }) => encoding),
    assumed: context.assumed,
    files: [...context.files.values()],
    reads: context.reads.of(query),
    questions: [...context.questions.values()],
    readsClock: context.readsClock,
  };
}
