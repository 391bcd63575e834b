/**
 * A pool of worker threads for decoding and Parquet encoding.
 *
 * - A task (task.ts) is a generator function that a worker can import by module and name.
 * - A run is one call of a task. It stays a few outputs ahead of the caller, and then waits, which gives backpressure.
 * - A stream is input too large to send at once. The run pulls its chunks from the caller.
 * - A brief run takes tens of milliseconds and has no stream. The calling thread can take it on without keeping others
 *   waiting for long.
 *
 * `Workers.run` calls the task on this thread, or picks a `Thread` (thread.ts), which sends it to worker.ts.
 */
import { setImmediate } from "node:timers";
import { freeBuffers } from "../buffers.ts";
import type { Task, TaskCall } from "./task.ts";
import type { Streams, Thread } from "./thread.ts";

const MAX_DEFAULT_WORKERS = 8;
/** Starting a thread and warming it up costs about as much as this much input. */
const WORTH_THREADS_BYTES = 4 << 20;
/** Threads that are already running cost only the messages to them. */
const WORTH_RUNNING_THREADS_BYTES = WORTH_THREADS_BYTES / 8;
const IDLE_MS = 60_000;
/**
 * The brief runs that a thread is given at a time, so that it has work while the calling thread is busy. It gets fewer
 * if they are large, or the calling thread would be done long before it.
 */
const BRIEF_RUNS_PER_THREAD = 3;
const BRIEF_BYTES_PER_THREAD = 11 << 20;

export interface RunOptions<Input> {
  readonly input: Input;
  /** False keeps the run on the calling thread. See `Workers.suits`. */
  readonly threaded: boolean;
  readonly streams?: Streams;
  /**
   * Whether it needs hundreds of megabytes. A thread keeps the most memory that it has needed, so such runs go to the
   * same one, unless they overlap.
   */
  readonly isLarge?: boolean;
  /** The calling thread may then take it on, if the workers have enough to do. */
  readonly isBrief?: boolean;
}

/**
 * Threads that start when there is enough work for them, stop when idle, and never keep the process alive.
 *
 * A run does not have its thread to itself. Decoding waits for the merge to take its rows, and the merge needs threads
 * too, so exclusive use would deadlock. Callers bound how many runs they start.
 */
export class Workers {
  /**
   * The worker threads for brief runs. Where `count` threads would take every core, the calling thread stands in for
   * one of them. That saves a thread's start-up and compilation, which cost a tenth of a large load.
   */
  readonly briefCount: number;
  #threads: Thread[] = [];
  readonly #withLargeRun = new Set<Thread>();
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  /** When this thread's turn at the last step that waits for it has ended. */
  #lastTurn: Promise<void> = Promise.resolve();

  /** With a `count` of 0 all work stays on the calling thread. */
  constructor(readonly count: number = defaultCount(), cores: number = navigator.hardwareConcurrency) {
    this.briefCount = count > 1 && count >= cores ? count - 1 : count;
  }

  /** How many worker threads there are now. */
  get started(): number {
    return this.#threads.filter(({ dead }) => !dead).length;
  }

  /** How many brief runs to have under way, so that no thread lacks work. */
  get briefRunsAtOnce(): number {
    return BRIEF_RUNS_PER_THREAD * this.briefCount + this.count - this.briefCount;
  }

  /** Whether a job with this much input should go to threads. A tiny one must not pay for starting them. */
  suits(inputBytes: number): boolean {
    const minBytes = this.started > 0 ? WORTH_RUNNING_THREADS_BYTES : WORTH_THREADS_BYTES;
    return this.count > 0 && inputBytes >= minBytes;
  }

  /** Runs a task on the least busy thread, or here if `threaded` is false. */
  async *run<I, O>(task: Task<I, O>, options: RunOptions<I>): AsyncIterable<O> {
    const { input, threaded, streams = [], isBrief } = options;
    const runHere = () => task.run(input, (stream, range) => streams[stream]({ range }));
    if (!threaded || this.count === 0) return yield* runHere();
    const { Thread } = await import("./thread.ts");
    if (isBrief && this.#areThreadsFull()) await this.#waitForTurn();
    if (isBrief && this.#areThreadsFull()) {
      for await (const output of runHere()) {
        yield output;
        await this.#waitForTurn();
      }
      return freeBuffers(task.spent?.(input));
    }
    this.#threads = this.#threads.filter(({ dead }) => !dead);
    const allInUse = this.#threads.every(({ runs }) => runs > 0);
    if (allInUse && this.#threads.length < (isBrief ? this.briefCount : this.count)) this.#threads.push(new Thread());
    const reserved = options.isLarge ? this.#threads.find((each) => !this.#withLargeRun.has(each)) : undefined;
    const thread = reserved ?? this.#threads.toSorted((a, b) => a.busy - b.busy || a.runs - b.runs)[0];
    if (reserved) this.#withLargeRun.add(reserved);
    try {
      yield* this.#runOn<O>(thread, { module: task.module, name: task.name, input, isBrief }, streams);
    } finally {
      if (reserved) this.#withLargeRun.delete(reserved);
    }
  }

  /**
   * Starts threads until there are `count`, and has each new one run a task that loads code. It does not wait for the
   * runs. It reports no failure: work that needs a thread meets the same one.
   */
  async prepare({ module, name }: Task<null, unknown>, count: number): Promise<void> {
    const { Thread } = await import("./thread.ts");
    try {
      while (this.#threads.length < Math.min(count, this.count)) {
        const thread = new Thread();
        this.#threads.push(thread);
        Array.fromAsync(this.#runOn(thread, { module, name, input: null, isBrief: true })).catch(() => {});
      }
    } catch {
      // The process may lack the permission for threads, and never need one.
    }
  }

  /** Stops the threads that are idle. The pool can still be used. */
  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    const idle = this.#threads.filter(({ runs }) => runs === 0);
    this.#threads = this.#threads.filter(({ runs }) => runs > 0);
    await Promise.all(idle.map((thread) => thread.stop()));
  }

  async *#runOn<O>(thread: Thread, call: TaskCall, streams: Streams = []): AsyncIterable<O> {
    try {
      yield* thread.run<O>(call, streams);
    } finally {
      clearTimeout(this.#idleTimer);
      this.#idleTimer = setTimeout(() => this.close(), IDLE_MS);
      Deno.unrefTimer(this.#idleTimer);
    }
  }

  #areThreadsFull(): boolean {
    return this.briefCount < this.count && this.#threads.length === this.briefCount &&
      this.#threads.every(({ busy, busyBytes, dead }) =>
        !dead && (busy >= BRIEF_RUNS_PER_THREAD || busyBytes >= BRIEF_BYTES_PER_THREAD)
      );
  }

  /** One step is taken for each turn of the event loop, so that I/O and the workers' replies come first. */
  #waitForTurn(): Promise<void> {
    this.#lastTurn = this.#lastTurn.then(async () => {
      await new Promise((resolve) => setImmediate(resolve));
      for (const thread of this.#threads) await thread.receiveSent();
    });
    return this.#lastTurn;
  }
}

function defaultCount(): number {
  const cores = navigator.hardwareConcurrency;
  return cores > 1 ? Math.min(cores, MAX_DEFAULT_WORKERS) : 0;
}
