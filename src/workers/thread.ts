import { Worker } from "node:worker_threads";
import { Wakeup } from "../async.ts";
import { buffersIn } from "../buffers.ts";
import {
  type Envelope,
  isLastStep,
  type Numbered,
  post,
  type Reply,
  type Request,
  resultOf,
  type Step,
  stepOf,
  type StreamRange,
  type TaskCall,
} from "./task.ts";

export type Streams = readonly ((options?: { range?: StreamRange }) => AsyncIterable<Uint8Array>)[];

/** Uncapped, V8 keeps doubling a busy thread's young generation: memory creeps up for minutes with no gain in speed. */
const YOUNG_HEAP_MB = 12;

/** How far a run may be ahead of the caller, who is often busy when an output is ready. It covers a brief run. */
const FIRST_CREDIT = 6;

type Output = Extract<Reply, { output: Step }>;

interface Run {
  /** Those that have arrived, and that the caller has not taken. */
  readonly outputs: Output[];
  /** The worker goes on while this is above zero. */
  credit: number;
  hasEnded: boolean;
  /** Of the large buffers in its input. */
  readonly inputBytes: number;
  pull(stream: number, range?: StreamRange): Promise<Step>;
}

/** One worker thread, seen from outside. It keeps the process alive only while it has work. */
export class Thread {
  /** How many replies the worker has sent. It wraps around, as `#received` does. */
  readonly #sent = new Int32Array(new SharedArrayBuffer(4));
  #received = 0;
  /** Notified of each reply, and of the worker's end. */
  readonly #news = new Wakeup();
  // The entry point has this file's extension: .js in the package, and .ts in a clone.
  readonly #worker = new Worker(new URL(import.meta.url.replace(/thread(\.\w+)$/, "worker$1")), {
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB },
    workerData: this.#sent.buffer,
  });
  readonly #runs = new Map<number, Run>();
  #lastRun = 0;
  #death: { error: unknown } | undefined;

  constructor() {
    this.#worker.on("message", async (envelope: Envelope<Reply>) => {
      const reply = envelope.get(0)!;
      const run = this.#runs.get(reply.run);
      this.#received = (this.#received + 1) | 0;
      this.#news.notify();
      if (!run) return;
      if ("output" in reply) this.#receive(run, reply);
      else this.#send({ run: reply.run, chunk: await run.pull(reply.pull, reply.range) });
    });
    this.#worker.on("error", (error) => this.#die(error));
    this.#worker.on("exit", () => this.#die(new Error("a worker thread ended in the middle of its work")));
  }

  get dead(): boolean {
    return this.#death !== undefined;
  }

  /** The runs that it can work on: they have not ended, and do not wait for the caller. */
  get busy(): number {
    return this.#listBusy().length;
  }

  /** The size of their input. */
  get busyBytes(): number {
    return this.#listBusy().reduce((sum, { inputBytes }) => sum + inputBytes, 0);
  }

  get runs(): number {
    return this.#runs.size;
  }

  async *run<O>(start: TaskCall, streams: Streams): AsyncIterable<O> {
    const id = ++this.#lastRun;
    const opened = new Map<number, AsyncIterator<Uint8Array>>();
    const pull = (stream: number, range?: StreamRange) =>
      stepOf(async () => {
        if (range) return { value: new Uint8Array((await Array.fromAsync(streams[stream]({ range })))[0]) };
        if (!opened.has(stream)) opened.set(stream, streams[stream]()[Symbol.asyncIterator]());
        const next = await opened.get(stream)!.next();
        // The stream may still look at a chunk that it has given, and a transfer would leave that empty.
        return next.done ? next : { value: new Uint8Array(next.value) };
      });
    const inputBytes = buffersIn(start.input).values().reduce((sum, { byteLength }) => sum + byteLength, 0);
    const run: Run = { outputs: [], credit: 0, hasEnded: false, inputBytes, pull };
    this.#runs.set(id, run);
    try {
      this.#grant(run, { run: id, start, credit: FIRST_CREDIT });
      while (true) {
        const { output, cost } = await this.#take(run);
        const step = resultOf<O>(output);
        if (step.done) return;
        yield step.value;
        this.#grant(run, { run: id, credit: cost });
      }
    } finally {
      // If the caller has left early, the generator in the worker must end before its streams do.
      this.#grant(run, { run: id, stop: true, credit: Infinity });
      while (!run.hasEnded && !this.dead) await this.#take(run).catch(() => {});
      this.#runs.delete(id);
      await Promise.all([...opened.values()].map((iterator) => iterator.return?.()));
    }
  }

  /** Waits for the replies that are on their way. Deno holds them back while this thread has other work to go on with. */
  async receiveSent(): Promise<void> {
    while (!this.dead && ((Atomics.load(this.#sent, 0) - this.#received) | 0) > 0) {
      await this.#news.wait();
    }
  }

  async stop(): Promise<void> {
    this.#worker.ref();
    await this.#worker.terminate();
  }

  #listBusy(): Run[] {
    return [...this.#runs.values()].filter(({ credit, hasEnded }) => credit > 0 && !hasEnded);
  }

  #grant(run: Run, request: Numbered<Extract<Request, { credit: number }>>): void {
    if (run.hasEnded) return;
    try {
      this.#send(request);
    } catch (error) {
      // The input cannot be cloned, so the worker will never hear of this run.
      run.hasEnded = true;
      throw error;
    }
    run.credit += request.credit;
    this.#worker.ref();
  }

  #receive(run: Run, reply: Output): void {
    run.outputs.push(reply);
    run.credit -= reply.cost;
    run.hasEnded = isLastStep(reply.output);
    if (this.busy === 0) this.#worker.unref();
  }

  async #take(run: Run): Promise<Output> {
    while (run.outputs.length === 0) {
      if (this.#death) throw this.#death.error;
      await this.#news.wait();
    }
    return run.outputs.shift()!;
  }

  #send(request: Numbered<Request>): void {
    if (!this.dead) post(this.#worker, request);
  }

  #die(error: unknown): void {
    this.#death ??= { error };
    this.#news.notify();
  }
}
