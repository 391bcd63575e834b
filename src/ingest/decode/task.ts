/** Decodes one split, on whichever thread it is given to. */
import { isKind } from "../../errors.ts";
import { Tape } from "../../formats/tape/tape.ts";
import { schemaToJson } from "../../columnar/schema_json.ts";
import type { Task } from "../../workers/task.ts";
import type { InputReport, QueryInput } from "../query/config.ts";
import { ChunkBuilder, type TypedChunk } from "./chunk_builder.ts";
import { type DecodeConfig, takesFolderColumns } from "./config.ts";
import type { SplitClues } from "./late_notations.ts";
import type { Extent } from "./pieces.ts";
import { cachedPipeline } from "./pipeline_cache.ts";
import { RecordBuffer } from "./record_buffer.ts";
import { RecordContext } from "./record_context.ts";
import { type PoisonMessage, RecordProcessor } from "./record_processor.ts";
import type { Remarks } from "./remarks.ts";
import { SplitSink } from "./split_sink.ts";
import type { Split } from "./split.ts";
import type { Typing } from "./typist.ts";

export interface DecodeInput {
  readonly config: DecodeConfig;
  readonly typing: Typing;
  readonly queryInput?: QueryInput;
  readonly split: Split;
  readonly poison: ReadonlyMap<number, string>;
  readonly clues: SplitClues;
}

/** After anything but a chunk or a report of a query's input, the split gives no more. */
export type DecodeOutput =
  | TypedChunk
  | { readonly input: InputReport }
  | { readonly poison: PoisonMessage }
  /** A piece cannot be decoded apart from the rest of its file. */
  | { readonly cannotDivide: true }
  | { readonly remarks: Remarks; readonly extent: Extent; readonly clues: SplitClues };

/** Buffers are used again, with their tapes and the names that those have learnt, unless a huge record made them grow. */
const spareBuffers: RecordBuffer[] = [];
const MAX_SPARE_BUFFERS = 2;
const MAX_SPARE_BYTES = 32 << 20;

/** Compiles the kernels ahead of the first split. */
export function prepareBuffer(): void {
  if (spareBuffers.length === 0) spareBuffers.push(new RecordBuffer(new Tape()));
}

export const decodeSplit: Task<DecodeInput, DecodeOutput> = {
  module: import.meta.url,
  name: "decodeSplit",
  spent: ({ split: { content } }) => content.kind === "piece" && content.bytes,
  async *run({ config, typing, queryInput, split, poison, clues }, open) {
    const { known } = typing.rules;
    const pipeline = await cachedPipeline(config, known);
    const buffer = spareBuffers.pop() ?? new RecordBuffer(new Tape());
    const context = new RecordContext(split);
    const hasExactRows = "fields" in typing && schemaToJson(typing.fields) === pipeline.exactSchema;
    const sink = new SplitSink(context, buffer, {
      pipeline,
      clues,
      known: [...known, ...queryInput?.rules.known ?? []],
      exactFields: hasExactRows ? typing.fields : undefined,
      isKeyed: config.settings.key.length > 0,
      folders: takesFolderColumns(config)
        ? {
          known: config.query?.givesRows ? queryInput!.rules.known : known,
          isClosed: typing.rules.unknown === "reject" && !pipeline.transform && !queryInput,
        }
        : undefined,
    });
    const processor = new RecordProcessor(sink, { pipeline, open, poison });
    const { settings, constraints } = config;
    const builder = new ChunkBuilder(buffer, { split, settings, constraints, typing, pipeline, hasExactRows });
    const { QueryStep } = queryInput ? await import("../query/step.ts") : {};
    const warn = (text: string) => sink.note("warning", text);
    using query = QueryStep &&
      new QueryStep(buffer, { config: config.query!, input: queryInput!, split, settings, warn });
    const isPiece = split.content.kind === "piece";
    try {
      for await (const pause of processor.run()) {
        if (pause) return yield { poison: pause };
        // A transform that asks for a record's number needs the true one.
        if (isPiece && context.wasOffsetRead) return yield { cannotDivide: true };
        const input = await query?.apply();
        if (input) yield { input };
        yield* builder.drain();
      }
    } catch (error) {
      if (isPiece && isKind(error, "input")) return yield { cannotDivide: true };
      throw error;
    }
    const sizeBytes = buffer.tape.bytes.length + buffer.tape.words.byteLength + buffer.entries.byteLength;
    if (spareBuffers.length < MAX_SPARE_BUFFERS && sizeBytes <= MAX_SPARE_BYTES) spareBuffers.push(buffer);
    const extent = { records: context.record, lineBreaks: processor.lineBreaks };
    yield { remarks: sink.remarks, extent, clues: sink.clues };
  },
};
