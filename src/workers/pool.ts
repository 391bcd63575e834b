import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { buffersIn, type FromWorker, resultOf, type Step, stepOf, type Task, type ToWorker } from "./task.ts";

const MAX_DEFAULT_WORKERS = 8;
/** Starting a thread and warming it up costs about as much as this much input. */
const WORTH_THREADS_BYTES = 4 << 20;
const IDLE_MS = 60_000;

type Streams = readonly (() => AsyncIterable<Uint8Array>)[];

/** Threads that start when there is enough work for them, stop when idle, and never keep the process alive. */
export class Workers {
  readonly #idle: Thread[] = [];
  readonly #waiting: ((thread: Thread) => void)[] = [];
  #started = 0;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;

  /** With a `count` of 0 all work stays on the calling thread. */
  constructor(readonly count: number = defaultCount()) {}

  /** Whether a job with this much input should go to threads. A tiny one must not pay for starting them. */
  suits(inputBytes: number): boolean {
    return this.count > 0 && inputBytes >= (this.#started > 0 ? WORTH_THREADS_BYTES / 8 : WORTH_THREADS_BYTES);
  }

  /** Runs a task on the next free thread, or here if `threaded` is false. Tasks get threads in the order they ask. */
  async *run<I, O>(task: Task<I, O>, job: { input: I; threaded: boolean; streams?: Streams }): AsyncIterable<O> {
    const { input, threaded, streams = [] } = job;
    if (!threaded || this.count === 0) return yield* task.run(input, (stream) => streams[stream]());
    const thread = await this.#acquire();
    try {
      yield* thread.run<O>({ start: { module: task.module, name: task.name, input } }, streams);
    } finally {
      this.#release(thread);
    }
  }

  /** Stops the threads that are idle. The pool can still be used. */
  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    const threads = this.#idle.splice(0);
    this.#started -= threads.length;
    await Promise.all(threads.map((thread) => thread.stop()));
  }

  #acquire(): Thread | Promise<Thread> {
    clearTimeout(this.#idleTimer);
    if (this.#idle.length > 0) return this.#idle.pop()!;
    if (this.#started >= this.count) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#started++;
    return new Thread();
  }

  #release(thread: Thread): void {
    const next = this.#waiting.shift();
    if (next) return next(thread.dead ? new Thread() : thread);
    if (thread.dead) this.#started--;
    else this.#idle.push(thread);
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => this.close(), IDLE_MS);
    Deno.unrefTimer(this.#idleTimer);
  }
}

function defaultCount(): number {
  const cores = availableParallelism();
  return cores > 1 ? Math.min(cores, MAX_DEFAULT_WORKERS) : 0;
}

class Thread {
  dead = false;
  // The package is plain JavaScript, where a clone is TypeScript.
  readonly #worker = new Worker(new URL(import.meta.url.replace(/pool(\.\w+)$/, "worker$1")));
  #reply: PromiseWithResolvers<Step> | undefined;
  #pull: ((stream: number) => void) | undefined;

  constructor() {
    this.#worker.on("message", (message: FromWorker) => {
      if ("pull" in message) this.#pull?.(message.pull);
      else this.#reply?.resolve(message.output);
    });
    this.#worker.on("error", (error) => this.#die(error));
    this.#worker.on("exit", () => this.#die(new Error("a worker thread ended in the middle of its work")));
  }

  async *run<O>(start: ToWorker, streams: Streams): AsyncIterable<O> {
    const opened = new Map<number, AsyncIterator<Uint8Array>>();
    const pulls = new Set<Promise<void>>();
    this.#pull = (stream) => {
      const pull = stepOf(() => {
        if (!opened.has(stream)) opened.set(stream, streams[stream]()[Symbol.asyncIterator]());
        return opened.get(stream)!.next();
      }).then((chunk) => {
        pulls.delete(pull);
        this.#send({ chunk });
      });
      pulls.add(pull);
    };
    this.#worker.ref();
    try {
      for (
        let step = resultOf<O>(await this.#ask(start));
        !step.done;
        step = resultOf(await this.#ask({ next: true }))
      ) {
        yield step.value;
      }
    } finally {
      if (!this.dead) await this.#ask({ stop: true });
      // A chunk that is still on its way must not reach the next task.
      await Promise.all(pulls);
      await Promise.all([...opened.values()].map((iterator) => iterator.return?.()));
      this.#worker.unref();
    }
  }

  async stop(): Promise<void> {
    this.#worker.ref();
    await this.#worker.terminate();
  }

  #ask(message: ToWorker): Promise<Step> {
    if (this.dead) return Promise.reject(new Error("a worker thread has ended"));
    this.#reply = Promise.withResolvers();
    this.#send(message);
    return this.#reply.promise;
  }

  #send(message: ToWorker): void {
    if (!this.dead) this.#worker.postMessage(message, [...buffersIn(message)]);
  }

  #die(error: unknown): void {
    this.dead = true;
    this.#reply?.reject(error);
  }
}
