/** Decodes a batch's jobs side by side, and gives their parts in order. */
import { batchBytes } from "../../columnar/batch.ts";
import type { Field } from "../../columnar/schema.ts";
import { changesBytes } from "../../table/merge/changes.ts";
import type { Workers } from "../../workers/pool.ts";
import { decodeJob, type DecodeOutput, observeJob, typingOptions } from "./task.ts";
import type { QueuedJob } from "./split.ts";
import type { Part } from "./change_builder.ts";
import type { Plan } from "../plan/plan.ts";
import { sideBySide, type Startable } from "./ordered_parallel.ts";

/** `restart` says to drop the parts so far: the batch is decoded again, with more columns or without a bad file. */
export type Decoded = { readonly part: Part; readonly job: number } | { readonly restart: true };

type JobEvent = { readonly output: DecodeOutput; readonly job: number } | {
  readonly done: { messages: number; bytes: number };
};

/** How much of its result a job may hold while it waits for its turn. */
const WAITING_BYTES = 48 << 20;
const SAMPLE_MESSAGES = 10_000;

export function decodedBytes(item: Decoded | DecodeOutput): number {
  return "part" in item ? changesBytes(item.part.changes) + batchBytes(item.part.letters) : 0;
}

export interface DecodeOptions {
  readonly signal?: AbortSignal;
  /** Told of the input, as stored, of each job that is done. */
  readonly onJob?: (input: { messages: number; bytes: number }) => void;
}

export class BatchDecoder {
  /** `fields` are the columns known so far. They grow from batch to batch, ahead of the table's. */
  constructor(private readonly plan: Plan, private readonly workers: Workers, public fields: readonly Field[]) {}

  async *decode(jobs: () => AsyncIterable<QueuedJob>, { signal, onJob }: DecodeOptions = {}): AsyncIterable<Decoded> {
    const spoiled = new Map<number, Map<number, string>>();
    // Strict mode still infers the first columns of a table that was given none.
    let mayGrow = !this.plan.strict || this.fields.every(({ name }) => name === "_deleted");
    const known = this.fields;
    // Types are first guessed from the first messages. If the rest of the batch then fits them, a pass over all of it is saved.
    let guessed = false;
    while (true) {
      let setback: DecodeOutput | undefined;
      for await (const { output, job } of this.#outputs(jobs(), { mayGrow, spoiled, onJob })) {
        signal?.throwIfAborted();
        if ("part" in output && !(guessed && output.part.letters.length > 0)) {
          yield { part: output.part, job };
          continue;
        }
        if ("spoiled" in output) {
          spoiled.set(job, new Map(spoiled.get(job)).set(output.spoiled.message, output.spoiled.reason));
        }
        setback = output;
        break;
      }
      if (!setback) return;
      yield { restart: true };
      if ("spoiled" in setback) continue;
      const { fields, whole } = await this.#infer(jobs(), { known, signal, sample: !guessed });
      this.fields = fields;
      guessed = mayGrow = !whole;
    }
  }

  /** A type is inferred from the whole batch, so that 1 followed by 2.5, or 123 by 007, sets no trap. */
  async #infer(
    jobs: AsyncIterable<QueuedJob>,
    { known: fields, signal, sample }: { known: readonly Field[]; signal: AbortSignal | undefined; sample: boolean },
  ): Promise<{ fields: Field[]; whole: boolean }> {
    const { recipe } = this.plan;
    const { Inference } = await import("../../pipelines/typing/inference.ts");
    const inference = new Inference(fields, typingOptions(recipe, fields));
    let messages = 0;
    for await (const job of jobs) {
      signal?.throwIfAborted();
      if (sample && messages >= SAMPLE_MESSAGES) return { fields: inference.finish(), whole: false };
      messages += job.job.content.kind === "messages" ? job.job.lineage.length : 0;
      await observeJob(job, { recipe, fields, inference, signal });
    }
    return { fields: inference.finish(), whole: true };
  }

  async *#outputs(
    jobs: AsyncIterable<QueuedJob>,
    { mayGrow, spoiled, onJob }:
      & { mayGrow: boolean; spoiled: ReadonlyMap<number, Map<number, string>> }
      & DecodeOptions,
  ): AsyncIterable<{ output: DecodeOutput; job: number }> {
    const { workers, fields, plan: { recipe } } = this;
    async function* runs(): AsyncIterable<Startable<JobEvent>> {
      let next = 0;
      for await (const { job, streams, sizeBytes, workBytes } of jobs) {
        // With no columns yet the first record ends the pass, which is not worth a thread.
        const threaded = !("object" in recipe.ref) && recipe.format !== "raw" && fields.length > 0 &&
          workers.suits(workBytes);
        const number = next++;
        const done = { messages: job.lineage.length, bytes: sizeBytes };
        const input = { recipe, fields, mayGrow, job, spoiled: spoiled.get(number) ?? new Map() };
        yield {
          // Jobs of messages are short, so each thread gets a second one for while this thread is busy merging.
          maxRunning: !threaded ? 1 : job.content.kind === "files" ? workers.count : 2 * workers.count,
          async *run() {
            for await (const output of workers.run(decodeJob, { input, threaded, streams })) {
              yield { output, job: number };
            }
            yield { done };
          },
        };
      }
    }
    const buffer = {
      maxWeight: WAITING_BYTES,
      weightOf: (event: JobEvent) => "output" in event ? decodedBytes(event.output) : 0,
    };
    for await (const event of sideBySide(runs(), { maxAhead: 2 * workers.count, buffer })) {
      if ("output" in event) yield event;
      else onJob?.(event.done);
    }
  }
}
