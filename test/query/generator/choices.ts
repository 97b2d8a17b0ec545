/** The choices that were made for one part of a query, and for the parts inside it. */
export interface Recording {
  readonly label: string;
  readonly numbers: number[];
  readonly parts: Recording[];
}

export function emptyRecording(label): Recording {
  return { label, numbers: [], parts: [] };
}

/**
 * The generator's only source of variety. It draws from `random`, or else replays a recording, and records what it gave.
 * Zero is always the simplest choice, and is what a replay gives when its recording runs out. So any edit of a recording
 * still yields a well-typed query with one right answer, which is what makes shrinking simple.
 */
export class Choices {
  readonly recording = emptyRecording('whole');
  private writing = this.recording;
  private reading: Recording;

  constructor(
    private readonly random?,
    replayed = emptyRecording('whole'),
  ) {
    this.reading = structuredClone(replayed);
  }

  pick(items) {
    return this.weighted(items.map((item) => [1, item]));
  }

  /** True so many times in a hundred. */
  chance(percent) {
    return this.weighted([
      [100 - percent, false],
      [percent, true],
    ]);
  }

  /** One of some `[weight, item]` pairs. An item whose weight is zero or false is never chosen. */
  weighted(options) {
    const weights = options.map(([weight]) => weight || 0);
    const drawn = this.random ? this.draw(weights) : (this.reading.numbers.shift() ?? 0) % weights.length;
    const index = weights[drawn] > 0 ? drawn : weights.findIndex((weight) => weight > 0);
    this.writing.numbers.push(index);
    return options[index][1];
  }

  /** Calls one of some `[weight, write]` pairs. */
  oneOf(options) {
    return this.weighted(options)();
  }

  /** Keeps the choices of `write` together, so that simplifying one part leaves the others as they are. */
  part(label, write) {
    const { writing, reading } = this;
    const index = reading.parts.findIndex((part) => part.label === label);
    this.reading = index < 0 ? emptyRecording(label) : reading.parts.splice(index, 1)[0];
    this.writing = emptyRecording(label);
    writing.parts.push(this.writing);
    const result = write();
    [this.writing, this.reading] = [writing, reading];
    return result;
  }

  /** A list of parts, of which a replay makes as many as were recorded. */
  some(label, least, most, write) {
    const wanted = this.random
      ? least + this.random.below(most - least + 1)
      : this.reading.parts.filter((part) => part.label === label).length;
    const length = Math.min(most, Math.max(least, wanted));
    return Array.from({ length }, (_, index) => this.part(label, () => write(index)));
  }

  /** A part that is there so many times in a hundred. */
  maybe(label, percent, write) {
    return this.part(label, () => (this.chance(percent) ? write() : undefined));
  }

  private draw(weights) {
    let rest = this.random.below(weights.reduce((sum, weight) => sum + weight));
    return weights.findIndex((weight) => {
      rest -= weight;
      return rest < 0;
    });
  }
}
