import { readAhead } from "../../async.ts";

export interface Startable<T> {
  /** It starts once fewer than this many are running. */
  readonly maxRunning: number;
  /** What it counts for in `maxAhead`, and its share of a whole `buffer`. */
  readonly weight: number;
  run(): AsyncIterable<T>;
}

export interface RunInOrderOptions<T> {
  /** How many may have started while an earlier one is still being read. */
  readonly maxAhead: number;
  /** How much of its output each may hold until its turn comes. */
  readonly buffer: { readonly maxWeight: number; weightOf(item: T): number };
}

/**
 * Runs several at a time, and gives their outputs in order. The next starts as soon as any one ends, rather than when
 * the first does, so that a thread whose split was short does not stand idle.
 */
export async function* runInOrder<T>(
  all: AsyncIterable<Startable<T>>,
  { maxAhead, buffer }: RunInOrderOptions<T>,
): AsyncIterable<T> {
  const unread = new Set<AsyncIterableIterator<T>>();
  const running = new Set<Promise<void>>();
  let stopped = false;

  async function* counted(each: Startable<T>): AsyncIterable<T> {
    const { promise, resolve } = Promise.withResolvers<void>();
    running.add(promise);
    try {
      yield* each.run();
    } finally {
      running.delete(promise);
      resolve();
    }
  }

  async function* start(): AsyncIterable<{ outputs: AsyncIterableIterator<T>; weight: number }> {
    for await (const each of all) {
      while (running.size >= each.maxRunning && !stopped) await Promise.race(running);
      if (stopped) return;
      const outputs = readAhead(counted(each), { ...buffer, maxWeight: buffer.maxWeight * each.weight });
      unread.add(outputs);
      yield { outputs, weight: each.weight };
    }
  }

  const started = readAhead(start(), { maxWeight: maxAhead, weightOf: ({ weight }) => weight });
  try {
    // Not for-await, which would wait for `start` before the runs that it waits for have been stopped.
    for (let next = await started.next(); !next.done; next = await started.next()) {
      yield* next.value.outputs;
      unread.delete(next.value.outputs);
    }
  } finally {
    stopped = true;
    await Promise.all([...unread, started].map((each) => each.return!()));
  }
}
