import { canonicalSettings } from '../../types/stored.ts';
import type { Catalog } from '../catalog/catalog.ts';
import { compileQuery, compileScan } from '../compiler/compile.ts';
import type { CompilerInput, ResultSettings } from '../compiler/context.ts';
import type { Const } from '../compiler/tree/nodes.ts';
import { readTree, type Tree } from '../compiler/tree/reader.ts';
import { mayStopRecursion } from '../compiler/tree/search.ts';
import { BrokenInvariant, required, Unsupported } from '../compiler/unsupported.ts';
import type { Output } from '../compiler/values/output.ts';
import { type Inspect, readConstants } from './constants.ts';
import { describeTree, type StatementFacts } from './describe.ts';
import { type SplitOptions, type SplitStatement, splitStatement, unsplit } from './pushdown/split.ts';
import { type AskDuckDB, type CompiledPlan, compileWithAnswers } from './questions.ts';
import { type StoredTables, storedTable } from './stored-tables.ts';

/** All that a planner knows about one replica version. */
export interface PlannerSchema extends StoredTables {
  catalog(): Promise<Catalog>;
  localPath(key: string): string;
}

/** What a planner may ask of the engines. Arguments and results are plain data. */
export interface PlannerServices {
  readonly inspect: Inspect;
  readonly ask: AskDuckDB;
  reportBrokenInvariant(stack: string): Promise<void>;
}

/** What differs from one compilation of a statement to the next. */
export interface PlanRequest
  extends Pick<CompilerInput, 'settings' | 'zones' | 'refuted' | 'parameters' | 'clock' | 'cached'> {
  readonly outputs: readonly Output[];
}

/** The reason names the construct that DuckDB cannot run. */
export type PlanOutcome = { readonly plan: CompiledPlan } | { readonly reason: string };

/** A statement's tree and its constants, which planners on all versions with the same definitions can share. */
export interface PlannedTree {
  /** There is none if it is too deep to read. */
  readonly tree: Tree | undefined;
  constants?: Map<Const, string | null>;
}

/**
 * Does all the work on one statement's tree. Each method takes and returns plain data, and the only state is a cache,
 * so a planner can be made anew for any call, and in any thread.
 */
export class Planner {
  constructor(
    private readonly statement: PlannedTree,
    private readonly schema: PlannerSchema,
  ) {}

  /** Throws the client's error if the statement writes. */
  describe(): Promise<StatementFacts> {
    return describeTree(this.statement.tree, () => this.schema.catalog());
  }

  async compile({ outputs, ...request }: PlanRequest, services: PlannerServices): Promise<PlanOutcome> {
    try {
      const tree = required(this.statement.tree);
      const input = await this.compilerInput(request);
      this.statement.constants ??= await readConstants(tree, input.catalog, services.inspect);
      const plan = await compileWithAnswers(
        (answers) => compileQuery(tree.query, outputs, { ...input, answers }),
        services.ask,
      );
      return { plan: { ...plan, mayBeEndless: mayStopRecursion(tree) } };
    } catch (error) {
      if (error instanceof Unsupported) return { reason: error.message };
      // The stack or the longest string was not enough.
      if (error instanceof RangeError) return { reason: 'a statement this large' };
      if (!(error instanceof BrokenInvariant)) throw error;
      await services.reportBrokenInvariant(error.stack ?? error.message);
      return { reason: 'a statement of this shape' };
    }
  }

  /** Divides the statement between DuckDB and Postgres, for the fallback. */
  async split(
    { options, ...request }: Pick<PlanRequest, 'settings' | 'zones'> & { readonly options: SplitOptions },
    services: PlannerServices,
  ): Promise<SplitStatement> {
    const { tree } = this.statement;
    if (!tree) return { tree: undefined, subqueries: [], copies: new Map() };
    const unknown = { refuted: new Set([]), parameters: [], clock: { transaction: 0, statement: 0 } };
    const input = { ...(await this.compilerInput({ ...request, ...unknown })), answers: new Map() };
    this.statement.constants ??= await readConstants(tree, input.catalog, services.inspect);
    try {
      return splitStatement(tree, options, input);
    } catch (error) {
      if (error instanceof BrokenInvariant) await services.reportBrokenInvariant(error.stack ?? error.message);
      else if (!(error instanceof Unsupported || error instanceof RangeError)) throw error;
      return unsplit(tree, input);
    }
  }

  /** Compiles the query that copies some columns of a table's own rows, as canonical text. */
  async compileCopy(
    { relationId, attributes }: { relationId: number; attributes: readonly number[] },
    services: PlannerServices,
  ): Promise<CompiledPlan> {
    const input = await this.compilerInput({
      settings: canonicalSettings as ResultSettings,
      zones: new Map(),
      refuted: new Set(['time']),
      parameters: [],
      clock: { transaction: 0, statement: 0 },
    });
    return compileWithAnswers((answers) => compileScan(relationId, attributes, { ...input, answers }), services.ask);
  }

  private async compilerInput(request: Omit<PlanRequest, 'outputs'>): Promise<Omit<CompilerInput, 'answers'>> {
    const { schema } = this;
    return {
      ...request,
      catalog: await schema.catalog(),
      constant: (node) => this.statement.constants?.get(node) ?? null,
      table: (relation) => storedTable(schema, relation),
      localPath: (key) => schema.localPath(key),
    };
  }
}

export function plannedTree(treeText: string): PlannedTree {
  try {
    return { tree: readTree(treeText) };
  } catch (error) {
    if (error instanceof Unsupported) return { tree: undefined };
    throw error;
  }
}
