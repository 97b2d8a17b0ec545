import type { Engine, ReplicaSnapshot, SessionState } from '../query/engine/interface.ts';
import { sqlError } from '../wire/errors.ts';
import { Portal } from './portal.ts';
import type { Bound, Portals } from './portals.ts';
import type { SavedSettings, SessionSettings } from './settings.ts';

/** The setting that chooses which version a session reads. */
const asOf = 'tarndb.as_of';

/** The state that a rollback restores. Nothing is ever written, so it is only the settings and the open portals. */
interface RollbackPoint {
  readonly name?: string;
  readonly settings: SavedSettings;
  readonly portals: readonly Bound[];
}

export class Transaction {
  /** `single` is one statement, `several` is the statements of one Query message, and `block` follows BEGIN. */
  extent: 'single' | 'several' | 'block' = 'single';
  failed = false;
  /** Whether it has run a query, after which its isolation level is fixed. */
  hasRead = false;
  private readonly beginning: RollbackPoint;
  private readonly savepoints: RollbackPoint[] = [];
  private readonly snapshots = new Map<string | undefined, Promise<ReplicaSnapshot>>();

  constructor(
    readonly start: number,
    private readonly settings: SessionSettings,
    private readonly portals: Portals,
  ) {
    this.beginning = this.rollbackPoint();
  }

  /**
   * Returns the replica version to read. A transaction keeps the first one that it got for each value of
   * `tarndb.as_of`.
   */
  snapshot(engine: Engine, state: SessionState): Promise<ReplicaSnapshot> {
    const time = state.settings.get(asOf);
    const snapshot = this.snapshots.get(time) ?? engine.snapshot(state);
    this.snapshots.set(time, snapshot);
    this.hasRead = true;
    return snapshot;
  }

  requireBlock(what: string): void {
    if (this.extent !== 'block') throw sqlError('25P01', `${what} can only be used in transaction blocks`);
  }

  requireUnfailed(): void {
    if (!this.failed) return;
    throw sqlError('25P02', 'current transaction is aborted, commands ignored until end of transaction block');
  }

  savepoint(name: string): void {
    this.requireBlock('SAVEPOINT');
    this.savepoints.push(this.rollbackPoint(name));
  }

  release(name: string): void {
    this.requireBlock('RELEASE SAVEPOINT');
    this.savepoints.length = this.indexOf(name);
  }

  rollbackTo(name: string): void {
    this.requireBlock('ROLLBACK TO SAVEPOINT');
    this.savepoints.length = this.indexOf(name) + 1;
    this.undo();
    this.failed = false;
  }

  fail(): void {
    this.undo();
    this.failed = true;
  }

  end(commit: boolean): void {
    this.savepoints.length = 0;
    if (!commit) this.undo();
    this.settings.commit();
    this.portals.closeAll((bound) => bound instanceof Portal && bound.options.hold);
  }

  private rollbackPoint(name?: string): RollbackPoint {
    return { name, settings: this.settings.save(), portals: this.portals.all() };
  }

  private undo(): void {
    const { settings, portals } = this.savepoints.at(-1) ?? this.beginning;
    this.settings.restore(settings);
    this.portals.closeAll((bound) => portals.includes(bound));
  }

  private indexOf(name: string): number {
    const index = this.savepoints.findLastIndex((point) => point.name === name);
    if (index < 0) throw sqlError('3B001', `savepoint "${name}" does not exist`);
    return index;
  }
}
