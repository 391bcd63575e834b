/** Decodes one split, on whichever thread it is given to. */
import { type Field, findField } from "../../columnar/schema.ts";
import { batchOf } from "../../columnar/builder.ts";
import { toRows } from "../../columnar/values.ts";
import { isKind, messageOf } from "../../errors.ts";
import { keyRow } from "../../pipelines/message_key.ts";
import { isRemoval } from "../../pipelines/pipeline.ts";
import { type FitOptions, NewColumns, rowFitter } from "../../pipelines/typing/fit.ts";
import type { Inference } from "../../pipelines/typing/inference.ts";
import { isLineage } from "../../table/lineage.ts";
import type { Task } from "../../workers/task.ts";
import { RecordContext } from "./record_context.ts";
import type { QueuedSplit, Split } from "./split.ts";
import { keyBytes } from "./lineage.ts";
import { type Casts, ChangeBuilder } from "./change_builder.ts";
import type { DecodedChunk } from "./chunk.ts";
import { type DecodeConfig, formatOf, readingOptionsOf } from "./config.ts";
import { cachedPipeline, type LoadedPipeline } from "./pipeline_cache.ts";
import { type Collector, type PoisonMessage, RecordProcessor } from "./record_processor.ts";

export interface DecodeInput {
  readonly config: DecodeConfig;
  readonly fields: readonly Field[];
  /** Whether a field that has no column stops the split, so that its type can be inferred. If not, it is a dead letter. */
  readonly mayGrow: boolean;
  readonly split: Split;
  readonly poison: ReadonlyMap<number, string>;
}

/** After anything but a chunk, the split gives no more. */
export type DecodeOutput = { readonly chunk: DecodedChunk } | { readonly poison: PoisonMessage } | {
  readonly newColumns: true;
};

export const decodeSplit: Task<DecodeInput, DecodeOutput> = {
  module: import.meta.url,
  name: "decodeSplit",
  async *run(input, open) {
    const { config, fields, split, poison } = input;
    const pipeline = await cachedPipeline(config, { fields, exact: false });
    const context = new RecordContext(split);
    const verbatim = !pipeline.transform && ["auto", "json"].includes(formatOf(config)) &&
      !config.settings.encoding;
    const builder = new ChangeBuilder(context, {
      config,
      fields,
      verbatim,
      casts: castsFor(input, { pipeline, context }),
    });
    try {
      for await (const pause of new RecordProcessor(context, builder, { pipeline, open, poison }).run()) {
        if (pause) return yield { poison: pause };
        yield { chunk: builder.finish() };
      }
    } catch (error) {
      if (error instanceof NewColumns) return yield { newColumns: true };
      throw error;
    }
    yield { chunk: builder.finish() };
  },
};

export function typingOptions(config: DecodeConfig, fields: readonly Field[]): Omit<FitOptions, "unknown"> {
  return { ...readingOptionsOf(config), declared: config.declared.flatMap((name) => findField(fields, name) ?? []) };
}

function castsFor(
  { config, fields, mayGrow }: DecodeInput,
  { pipeline, context }: { pipeline: LoadedPipeline; context: RecordContext },
): Casts {
  const { key, orderBy } = config.settings;
  const reading = typingOptions(config, fields);
  // The built-in pipelines with a fixed schema give rows that fit it as they are, unless the table is another engine's.
  const exact = config.traits.fixedSchema &&
    fields.every(({ name, type }) => name === name.toLowerCase() && type.kind !== "decimal");
  const keyFields = [...key, orderBy ?? ""].flatMap((name) => findField(fields, name) ?? []);
  const keyAndOrder = rowFitter([...new Set(keyFields)], { ...reading, unknown: "ignore" });
  return {
    row: exact
      ? (row) => row as Record<string, unknown>
      : rowFitter(fields, { ...reading, unknown: mayGrow ? "signal" : "reject" }),
    keyAndOrder,
    tombstone() {
      const text = context.key!;
      const names = key.filter((name) => !isLineage(name));
      if (names.length === 0) return { readAsKey: {}, namesColumns: true };
      try {
        const decoded = pipeline.format?.decodeKey?.(keyBytes(text));
        const asRow = (value: unknown) => typeof value === "object" ? value : { [names[0]]: value };
        const cast = keyAndOrder(decoded === undefined ? keyRow(text, names) : asRow(decoded));
        const columns = names.map((name) => ({ ...findField(fields, name)!, nullable: false }));
        const namesColumns = decoded === undefined ? text.trimStart().startsWith("{") : typeof decoded === "object";
        return {
          readAsKey: toRows(batchOf(columns, [Object.fromEntries(columns.map(({ name }) => [name, cast[name]]))]))[0],
          namesColumns,
        };
      } catch (error) {
        if (!isKind(error, "input")) throw error;
        return { readAsKey: null, problem: messageOf(error), namesColumns: false };
      }
    },
  };
}

export interface ObserveOptions {
  readonly config: DecodeConfig;
  readonly fields: readonly Field[];
  readonly inference: Inference;
  readonly signal: AbortSignal | undefined;
}

/** Shows `inference` every row that a split gives. */
export async function observeSplit(
  { split, streams }: QueuedSplit,
  { config, fields, inference, signal }: ObserveOptions,
): Promise<void> {
  const pipeline = await cachedPipeline(config, { fields, exact: true });
  const ignore = () => {};
  const collector: Collector = {
    take: (outputs) => outputs.forEach((output) => inference.observe(isRemoval(output) ? output.row : output)),
    tombstone: ignore,
    fail: ignore,
    beginMessage: ignore,
    undoMessage: () => true,
    isFull: false,
  };
  // One file may take minutes, and this pass gives no chunks between which to stop.
  async function* open(stream: number) {
    for await (const chunk of streams[stream]()) {
      signal?.throwIfAborted();
      yield chunk;
    }
  }
  await Array.fromAsync(
    new RecordProcessor(new RecordContext(split), collector, { pipeline, open, poison: new Map() }).run(),
  );
}
