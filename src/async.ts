/** Waits for `ms`, or less if `signal` aborts. It never throws: the caller looks at the signal. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    // A longer delay overflows the timer, which then fires at once.
    const timer = setTimeout(wake, Math.min(ms, 2 ** 31 - 1));
    signal?.addEventListener("abort", wake);
  });
}

/** The wait before retry number `attempt` (from 0): doubling up to a cap, with jitter so that writers fall out of step. */
export function backoffMs(attempt: number, { baseMs, maxMs }: { baseMs: number; maxMs: number }): number {
  return Math.min(maxMs, baseMs * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/**
 * Maps `items` with at most `limit` calls under way, and keeps their order. After a failure it starts no more calls
 * and lets the running ones end before it throws, so that no work outlives the caller.
 */
export async function mapLimited<T, R>(
  items: readonly T[],
  limit: number,
  map: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const errors: unknown[] = [];
  let next = 0;
  const work = async () => {
    while (next < items.length && errors.length === 0) {
      const index = next++;
      try {
        results[index] = await map(items[index], index);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  if (errors.length > 0) throw errors[0];
  return results;
}

/** For waiting until some state has changed. A waiter then looks at the state again. */
export class Wakeup {
  #next = Promise.withResolvers<void>();

  wait(): Promise<void> {
    return this.#next.promise;
  }

  notify(): void {
    this.#next.resolve();
    this.#next = Promise.withResolvers();
  }
}

/**
 * Starts reading `source` now, and stays up to `maxWeight` ahead of the caller, who must call `return` unless it reads
 * to the end. An error comes after the items before it.
 */
export function readAhead<T>(
  source: AsyncIterable<T>,
  { maxWeight, weightOf }: { maxWeight: number; weightOf: (item: T) => number },
): AsyncIterableIterator<T> {
  const queue: T[] = [];
  let weight = 0;
  let stopped = false;
  let ended = false;
  const change = new Wakeup();
  const pump = (async () => {
    try {
      for await (const item of source) {
        queue.push(item);
        weight += weightOf(item);
        change.notify();
        while (queue.length > 0 && weight >= maxWeight && !stopped) await change.wait();
        if (stopped) return;
      }
    } finally {
      ended = true;
      change.notify();
    }
  })();
  const pumpEnded = pump.catch(() => {});
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      while (queue.length === 0 && !ended) await change.wait();
      if (queue.length === 0) return await pump.then(() => ({ done: true, value: undefined }));
      const value = queue.shift()!;
      weight -= weightOf(value);
      change.notify();
      return { done: false, value };
    },
    async return() {
      stopped = true;
      change.notify();
      await pumpEnded;
      return { done: true, value: undefined };
    },
  };
}
