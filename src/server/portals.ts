import { sqlError } from '../wire/errors.ts';
import { type Action, Portal } from './portal.ts';

export type Bound = Portal | Action;

/** A session's portals and cursors, which share one set of names. */
export class Portals {
  private readonly byName = new Map<string, Bound>();

  get(name: string, noun: 'portal' | 'cursor'): Bound {
    const bound = this.byName.get(name);
    if (!bound) throw sqlError('34000', `${noun} "${name}" does not exist`);
    return bound;
  }

  /** Adds a portal, and becomes responsible for closing it. Only the unnamed portal may be replaced. */
  add(name: string, bound: Bound): void {
    if (name && this.byName.has(name)) {
      if (bound instanceof Portal) bound.close();
      throw sqlError('42P03', `cursor "${name}" already exists`);
    }
    this.close(name);
    this.byName.set(name, bound);
  }

  all(): Bound[] {
    return [...this.byName.values()];
  }

  close(name: string): void {
    const bound = this.byName.get(name);
    if (bound instanceof Portal) bound.close();
    this.byName.delete(name);
  }

  closeAll(keep?: (bound: Bound) => boolean): void {
    for (const [name, bound] of this.byName) if (!keep?.(bound)) this.close(name);
  }
}
