/**
 * Wraps an asynchronous function so that it runs once for each key. A result is kept until its key is garbage
 * collected. A failure is not kept, so the next call tries again.
 */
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

/** Wraps an asynchronous function without arguments so that it runs only until it has succeeded once. */
export function memoizeAsyncOnce<Result>(compute: () => Promise<Result>): () => Promise<Result> {
  return memoizeAsync<void, Result>(() => compute, compute);
}
