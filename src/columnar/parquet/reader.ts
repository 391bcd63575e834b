import { mapLimited } from "../../async.ts";
import { messageOf, SiltError } from "../../errors.ts";
import type { Batch } from "../column.ts";
import type { Field } from "../schema.ts";
import { type ColumnMapping, planFields } from "./assemble.ts";
import { type ByteSource, bytesSource, type ChunkInfo, type Footer, readFooter } from "./footer.ts";
import { readChunk } from "./read_chunk.ts";

export interface ReadOptions {
  /** The file's name, for errors. */
  readonly name: string;
  /** The columns to read, and the types to read them as. Only their bytes are fetched. */
  readonly fields: readonly Field[];
  readonly mapping?: ColumnMapping;
}

/** Chunks this close are fetched in one read. */
const MAX_GAP_BYTES = 32 << 10;
const READS_AT_ONCE = 4;

/** Reads a Parquet file a row group at a time. A file that cannot be decoded gives a `damaged` error with its name. */
export async function* readParquet(file: ByteSource | Uint8Array, options: ReadOptions): AsyncIterable<Batch> {
  const { name, fields, mapping = "none" } = options;
  let source = file instanceof Uint8Array ? bytesSource(file) : file;
  let failedRead: unknown;
  const watched: ByteSource = {
    get sizeBytes() {
      return source.sizeBytes;
    },
    read: (start, end) => source.read(start, end).catch((error) => Promise.reject(failedRead = error)),
  };
  const plan = (footer: Footer) => {
    const plans = planFields(fields, footer.root, mapping);
    return { plans, leaves: plans.flatMap((each) => each.leaves), rowGroups: footer.rowGroups };
  };
  try {
    let { plans, leaves, rowGroups } = plan(await readFooter(watched));
    if (rowGroups.some(({ chunks }) => leaves.some(({ leaf }) => !chunks[leaf].common))) {
      const { transcode } = await import("./transcode.ts");
      source = bytesSource(transcode(await watched.read(0, source.sizeBytes)));
      ({ plans, leaves, rowGroups } = plan(await readFooter(source)));
    }
    for (const { rows, chunks } of rowGroups) {
      if (rows === 0) continue;
      const infos = leaves.map(({ leaf }) => chunks[leaf]);
      const bytes = await fetchChunks(watched, infos);
      const decoded = new Map(leaves.map((node, i) => [node, readChunk(bytes.get(infos[i])!, infos[i], node)]));
      yield { fields, columns: plans.map((each) => each.build(decoded, rows)), length: rows };
    }
  } catch (error) {
    if (error === failedRead) throw error;
    const kind = error instanceof SiltError ? error.kind : "damaged";
    throw new SiltError(kind, `cannot read ${name}: ${causeOf(error)}`, { cause: error });
  }
}

function causeOf(error: unknown): string {
  if (error instanceof TypeError) return "its metadata is incomplete";
  // A panic in WebAssembly says only "unreachable".
  return error instanceof WebAssembly.RuntimeError ? "a page cannot be decoded" : messageOf(error).split(/[\r\n]/)[0];
}

async function fetchChunks(source: ByteSource, infos: readonly ChunkInfo[]): Promise<Map<ChunkInfo, Uint8Array>> {
  const spans: { start: number; end: number; infos: ChunkInfo[] }[] = [];
  for (const info of infos.toSorted((a, b) => a.start - b.start)) {
    const last = spans.at(-1);
    if (last && info.start - last.end <= MAX_GAP_BYTES) {
      last.end = Math.max(last.end, info.end);
      last.infos.push(info);
    } else spans.push({ start: info.start, end: info.end, infos: [info] });
  }
  const chunks = new Map<ChunkInfo, Uint8Array>();
  await mapLimited(spans, READS_AT_ONCE, async (span) => {
    const bytes = await source.read(span.start, span.end);
    for (const info of span.infos) chunks.set(info, bytes.subarray(info.start - span.start, info.end - span.start));
  });
  return chunks;
}
