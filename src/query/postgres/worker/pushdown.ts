import { LRUCache } from 'lru-cache';
import { type DatabaseError, sqlError } from '../../../wire/errors.ts';
import { resultSettings } from '../../compiler/context.ts';
import { firstOid } from '../database-schema.ts';
import { packTree } from '../packed-tree.ts';
import type { PushdownQuestion, PushedRows, SplitAnswer } from '../requests.ts';
import type { Backend } from './backend.ts';
import type { Privileges } from './privileges.ts';
import { PushedResult } from './pushed-result.ts';
import type { Relations } from './relations.ts';
import type { Trees } from './trees.ts';
import type { Pointer } from './wasm.ts';

/** The settings that built-in functions consult. A function's SET clause may change them for its own statements. */
const consultedSettings = [
  ...resultSettings,
  ...['default_text_search_config', 'lc_numeric', 'lc_time', 'quote_all_identifiers', 'search_path'],
  ...['timezone_abbreviations', 'xmlbinary', 'xmloption'],
];

/** Matches a table or a set-returning function in a tree. The planner may inline such a function, with its tables. */
const rowSource = /:relid (\d+)|:funcid (\d+) :funcresulttype \d+ :funcretset true/g;

/** The state of one statement on the fallback. */
interface Running {
  /** The settings at its start, in the order of `consultedSettings`. */
  readonly settings: readonly string[];
  /** The OID of the role that it started as. */
  readonly role: number;
  /** What the main thread made of each tree. PL/pgSQL plans a statement again for each of its first calls. */
  readonly splits: LRUCache<string, SplitAnswer>;
  readonly results: Map<number, PushedResult>;
  isNested: boolean;
  fileCount: number;
}

/**
 * Lets DuckDB run parts of the statements that Postgres plans, including those inside functions. The planner hook sends
 * each tree to the main thread and plans the one that comes back. That one calls the functions of pushdown.sql, which
 * end up here, and this thread blocks until DuckDB has answered.
 */
export class Pushdown {
  private readonly hook: Pointer;
  private readonly settingNames: readonly Pointer[];
  private running: Running | undefined;

  constructor(
    private readonly backend: Backend,
    private readonly trees: Trees,
    private readonly relations: Relations,
    private readonly privileges: Privileges,
    private readonly ask: (question: PushdownQuestion) => unknown,
  ) {
    const { wasm } = backend;
    const plan = (query: Pointer, ...rest: number[]): Pointer => {
      const split = this.split(query);
      const planned = wasm._standard_planner(split, ...rest);
      return split !== query && privileges.isEnforced ? this.forCurrentRoleOnly(planned) : planned;
    };
    this.hook = wasm.addFunction(plan, 'pppipp');
    this.settingNames = consultedSettings.map((name) => wasm.stringToNewUTF8(name));
  }

  /** Cached plans of functions must not cross the start or the end of a statement that pushes down. */
  forgetPlans(): void {
    this.backend.query('DISCARD PLANS');
  }

  /** Runs one statement with the hook in place. */
  during(work: () => void): void {
    const { wasm } = this.backend;
    const settings = this.readSettings();
    // Sizes are in characters.
    const splits: Running['splits'] = new LRUCache({
      maxSize: 4e6,
      sizeCalculation: ({ tree = '' }, key) => key.length + tree.length,
    });
    const running = { settings, role: wasm._GetUserId(), splits, results: new Map(), isNested: false, fileCount: 0 };
    this.running = running;
    wasm.setValue(wasm._planner_hook, this.hook, 'i32');
    try {
      work();
    } finally {
      wasm.setValue(wasm._planner_hook, 0, 'i32');
      this.running = undefined;
      for (let part = 1; part <= running.fileCount; part++) wasm.FS.unlink(batchFile(part));
    }
  }

  /** Answers `tarndb.push_down`, and keeps the rows under the number `result`. */
  run(id: string, args: string, result: number): void {
    const { running } = this;
    if (!running) return;
    const now = this.readSettings();
    const changed = consultedSettings.flatMap((name, i) => (now[i] === running.settings[i] ? [] : [[name, now[i]]]));
    const role = this.backend.wasm._GetUserId();
    const definer = role === running.role ? undefined : role;
    const rows = this.askOrStop<PushedRows>({ kind: 'run', id, args, settings: Object.fromEntries(changed), definer });
    if (rows) running.results.set(result, new PushedResult(rows));
  }

  /** Answers `tarndb.pushed_batch`: writes the parts of the next batch to files, and returns how many they are. */
  nextBatch(result: number): number | undefined {
    const { running } = this;
    const parts = running?.results.get(result)?.nextBatch();
    if (!running || !parts) {
      running?.results.delete(result);
      return undefined;
    }
    for (const [index, part] of parts.entries()) this.backend.wasm.FS.writeFile(batchFile(index + 1), part);
    running.fileCount = Math.max(running.fileCount, parts.length);
    return parts.length;
  }

  private split(query: Pointer): Pointer {
    const { backend, running } = this;
    if (!running) return query;
    // The client's statement is planned first.
    const { isNested } = running;
    running.isNested = true;
    const tree = backend.print(query);
    this.privileges.refuseInternalCalls(tree);
    const oids = Array.from(tree.matchAll(rowSource), ([, table, routine]) => Number(table ?? routine));
    if (oids.every((oid) => oid < firstOid)) return query;
    this.privileges.require(tree);
    const answer =
      running.splits.get(tree) ?? this.askOrStop<SplitAnswer>({ kind: 'split', tree: packTree(`(${tree})`), isNested });
    if (!answer) backend.wasm._ProcessInterrupts();
    running.splits.set(tree, answer);
    return answer?.tree === undefined ? query : this.trees.load(answer.tree);
  }

  /**
   * A function keeps its plans, and one that no longer names its tables would serve the next caller unchecked. With this
   * flag, Postgres plans the statement again for another role.
   */
  private forCurrentRoleOnly(plan: Pointer): Pointer {
    return this.trees.load(this.backend.print(plan).replace(':dependsOnRole false', ':dependsOnRole true'));
  }

  /** No answer means that the main thread has given up this attempt, and it knows why. */
  private askOrStop<Answer>(question: PushdownQuestion): Answer | undefined {
    const answer = this.relations.refused ? undefined : (this.ask(question) as Answer | undefined);
    if (answer) return answer;
    this.relations.refuse(stopped());
    this.backend.cancel();
    return undefined;
  }

  /** Returns the values as SHOW prints them. */
  private readSettings(): string[] {
    const { wasm } = this.backend;
    return this.settingNames.map((name) => {
      const address = wasm._GetConfigOptionByName(name, 0, 0);
      const value = wasm.UTF8ToString(address);
      wasm._pfree(address);
      return value;
    });
  }
}

function batchFile(part: number): string {
  return `/tmp/pushed_${part}`;
}

function stopped(): DatabaseError {
  return sqlError('57014', 'the statement was stopped while it waited for DuckDB');
}
