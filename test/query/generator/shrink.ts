import { emptyRecording, type Recording } from './choices.ts';
import { replay } from './generate.ts';

/** The shortest query found for which `stillFails` holds, after at most `mostTries` runs. */
export async function shrink(query, stillFails, mostTries = 400) {
  const tried = new Set();
  let best = query;
  for (let isSmaller = true; isSmaller; ) {
    isSmaller = false;
    for (const recording of simplifications(best.recording)) {
      const candidate = replay(recording);
      const key = `${candidate.zone} ${candidate.sql}`;
      if (candidate.sql.length >= best.sql.length || tried.has(key)) continue;
      if (tried.size >= mostTries) return best;
      tried.add(key);
      isSmaller = await stillFails(candidate);
      if (!isSmaller) continue;
      best = candidate;
      break;
    }
  }
  return best;
}

/** Edits of a recording. Those of outer parts come first, since they remove the most. */
function* simplifications(whole: Recording) {
  let level = [{ part: whole, replacedBy: (other) => other }];
  while (level.length > 0) {
    for (const { part, replacedBy } of level) for (const edit of editsOf(part)) yield replacedBy(edit);
    level = level.flatMap(({ part, replacedBy }) =>
      part.parts.map((inner, index) => ({
        part: inner,
        replacedBy: (other) => replacedBy({ ...part, parts: part.parts.with(index, other) }),
      })),
    );
  }
}

function* editsOf(part: Recording) {
  yield emptyRecording(part.label);
  yield* descendants(part).filter(({ label }) => label === part.label);
  for (const index of part.parts.keys()) yield { ...part, parts: part.parts.toSpliced(index, 1) };
  for (const [index, number] of part.numbers.entries()) {
    if (number > 0) yield { ...part, numbers: part.numbers.with(index, 0) };
  }
}

function descendants({ parts }: Recording): Recording[] {
  return parts.flatMap((part) => [part, ...descendants(part)]);
}
