/** Logs a message only once, for as long as it keeps recurring. Time is divided into periods to tell when it has stopped. */
export class Notices {
  /** The messages of the last period, and those of the current one. */
  private earlier = new Set<string>();
  private recent = new Set<string>();
  private recentSince = performance.now();

  /** Returns a function that passes only new messages on to `log`. */
  once(log: (message: string) => void): (message: string) => void {
    return (message) => {
      if (!this.earlier.has(message) && !this.recent.has(message)) log(message);
      this.recent.add(message);
    };
  }

  /** Begins a new period if this one has lasted so many milliseconds. A message that misses a whole period is new again. */
  forgetAfter(milliseconds: number): void {
    if (performance.now() - this.recentSince < milliseconds) return;
    [this.earlier, this.recent, this.recentSince] = [this.recent, new Set(), performance.now()];
  }
}
