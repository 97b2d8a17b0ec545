/** Keeps each result for as long as its key lives. A failure is forgotten. */
export function memoizeAsync<Input, Result>(
  keyOf: (input: Input) => object,
  compute: (input: Input) => Promise<Result>,
): (input: Input) => Promise<Result> {
  const results = new WeakMap<object, Promise<Result>>();
  return (input) => {
    const key = keyOf(input);
    const result = results.get(key) ?? compute(input);
    results.set(key, result);
    result.catch(() => results.delete(key));
    return result;
  };
}

/** The same for one result. */
export function memoizeAsyncOnce<Result>(compute: () => Promise<Result>): () => Promise<Result> {
  return memoizeAsync<void, Result>(() => compute, compute);
}
