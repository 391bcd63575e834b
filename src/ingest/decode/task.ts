/** Decodes one job, on whichever thread it is given to. */
import { type Field, findField } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { keyRow } from "../../pipelines/message_key.ts";
import { isRemoval } from "../../pipelines/pipeline.ts";
import { type FitOptions, NewColumns, rowFitter } from "../../pipelines/typing/fit.ts";
import type { Inference } from "../../pipelines/typing/inference.ts";
import { isLineage } from "../../table/lineage.ts";
import type { Task } from "../../workers/task.ts";
import { Cursor } from "./record_context.ts";
import type { Job, QueuedJob } from "./split.ts";
import { keyBytes } from "./lineage.ts";
import { type Fitters, type Part, PartBuilder } from "./change_builder.ts";
import type { Recipe } from "../plan/plan.ts";
import { type Tools, toolsFor } from "./pipeline_cache.ts";
import { type Collector, type Spoiled, Walk } from "./record_processor.ts";

export interface DecodeInput {
  readonly recipe: Recipe;
  readonly fields: readonly Field[];
  /** Whether a field that has no column stops the job, so that its type can be inferred. If not, it is a dead letter. */
  readonly mayGrow: boolean;
  readonly job: Job;
  readonly spoiled: ReadonlyMap<number, string>;
}

/** After anything but a part, the job gives no more. */
export type DecodeOutput = { readonly part: Part } | { readonly spoiled: Spoiled } | { readonly newColumns: true };

export const decodeJob: Task<DecodeInput, DecodeOutput> = {
  module: import.meta.url,
  name: "decodeJob",
  async *run(input, open) {
    const { recipe, fields, job, spoiled } = input;
    const tools = await toolsFor(recipe, { fields, exact: false });
    const cursor = new Cursor(job);
    const verbatim = !tools.transform && (recipe.format === "auto" || recipe.format === "json") &&
      !recipe.reading.encoding;
    const builder = new PartBuilder(cursor, { recipe, fields, verbatim, fit: fitters(input, { tools, cursor }) });
    try {
      for await (const pause of new Walk(cursor, builder, { tools, open, spoiled }).run()) {
        if (pause) return yield { spoiled: pause };
        yield { part: builder.finish() };
      }
    } catch (error) {
      if (error instanceof NewColumns) return yield { newColumns: true };
      throw error;
    }
    yield { part: builder.finish() };
  },
};

export function typingOptions({ reading, declared }: Recipe, fields: readonly Field[]): Omit<FitOptions, "unknown"> {
  return { ...reading, declared: declared.flatMap((name) => findField(fields, name) ?? []) };
}

function fitters(
  { recipe, fields, mayGrow }: DecodeInput,
  { tools, cursor }: { tools: Tools; cursor: Cursor },
): Fitters {
  const { ref, key, orderBy } = recipe;
  const reading = typingOptions(recipe, fields);
  // The built-in pipelines with a fixed schema give rows that fit it as they are, unless the table is another engine's.
  const exact = "builtIn" in ref && ref.builtIn !== "records" &&
    fields.every(({ name, type }) => name === name.toLowerCase() && type.kind !== "decimal");
  const headFields = [...key, orderBy ?? ""].flatMap((name) => findField(fields, name) ?? []);
  const head = rowFitter([...new Set(headFields)], { ...reading, unknown: "ignore" });
  return {
    row: exact
      ? (row) => row as Record<string, unknown>
      : rowFitter(fields, { ...reading, unknown: mayGrow ? "signal" : "reject" }),
    head,
    tombstone() {
      const text = cursor.key;
      const names = key.filter((name) => !isLineage(name));
      if (text === null) throw new SiltError("input", "a tombstone with no key cannot say what to delete");
      const decoded = tools.format?.decodeKey?.(keyBytes(text));
      const row = decoded === undefined
        ? keyRow(text, names)
        : typeof decoded === "object"
        ? decoded
        : { [names[0]]: decoded };
      // A tombstone has no order, even if its key happens to hold one.
      const fitted = head(row);
      return Object.fromEntries(names.map((name) => findField(fields, name)!.name).map((name) => [name, fitted[name]]));
    },
  };
}

export interface ObserveOptions {
  readonly recipe: Recipe;
  readonly fields: readonly Field[];
  readonly inference: Inference;
  readonly signal: AbortSignal | undefined;
}

/** Shows `inference` every row that a job gives. */
export async function observeJob(
  { job, streams }: QueuedJob,
  { recipe, fields, inference, signal }: ObserveOptions,
): Promise<void> {
  const tools = await toolsFor(recipe, { fields, exact: true });
  const ignore = () => {};
  const collector: Collector = {
    take: (outputs) => outputs.forEach((output) => inference.observe(isRemoval(output) ? output.row : output)),
    tombstone: ignore,
    fail: ignore,
    beginMessage: ignore,
    undoMessage: () => true,
    isFull: false,
  };
  // One file may take minutes, and this pass gives no parts between which to stop.
  async function* open(stream: number) {
    for await (const chunk of streams[stream]()) {
      signal?.throwIfAborted();
      yield chunk;
    }
  }
  await Array.fromAsync(new Walk(new Cursor(job), collector, { tools, open, spoiled: new Map() }).run());
}
