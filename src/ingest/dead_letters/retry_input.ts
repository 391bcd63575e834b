/** Turns dead letters back into jobs for a pipeline. */
import { basename, dirname } from "node:path";
import { batchBytes, sliceRows } from "../../columnar/batch.ts";
import { BatchBuilder } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type BytesColumn, columnNamed } from "../../columnar/column.ts";
import type { StructType } from "../../columnar/schema.ts";
import { parseSchema } from "../../columnar/schema_spec.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { loadFormat } from "../../pipelines/formats.ts";
import { rowFitter } from "../../pipelines/typing/fit.ts";
import { contentOf, fingerprintOf } from "../../sources/folder/content.ts";
import type { FileContent } from "../../sources/source.ts";
import { openStorage } from "../../storage/open.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { type Content, fileJob, ownCopy, type QueuedJob } from "../decode/split.ts";

/** The letters from `start` up to `end`, which one job can take. */
export interface LetterSpan {
  readonly start: number;
  readonly end: number;
  /** For a letter that has only a path: the file, or null if it is gone or has changed. */
  readonly file?: FileContent | null;
}

export async function spansOf(letters: readonly Row[]): Promise<LetterSpan[]> {
  const spans: LetterSpan[] = [];
  const hasOnlyPath = ({ value, path }: Row) => value === null && path !== null;
  for (let start = 0, end = 1; start < letters.length; start = end++) {
    const first = letters[start];
    if (hasOnlyPath(first)) {
      spans.push({ start, end, file: await fileOf(first) });
      continue;
    }
    while (end < letters.length && !hasOnlyPath(letters[end]) && letters[end].row_type === first.row_type) end++;
    spans.push({ start, end });
  }
  return spans;
}

async function fileOf({ path, position }: Row): Promise<FileContent | null> {
  const storage = await openStorage(dirname(path as string));
  const info = await storage.stat(basename(path as string));
  const fingerprint = info && await fingerprintOf(storage, info, {});
  return info && fingerprint === Number(position) ? contentOf(storage, { ...info, fingerprint }) : null;
}

export async function* letterJobs(letters: Batch, spans: readonly LetterSpan[]): AsyncIterable<QueuedJob> {
  for (const { start, end, file } of spans) {
    const own = ownCopy(sliceRows(letters, start, end));
    const lineage = conform(own, LINEAGE_FIELDS);
    const sizeBytes = batchBytes(own);
    if (file) {
      yield { ...fileJob(lineage, [file]), workBytes: file.sizeBytes };
      continue;
    }
    const job = { lineage, content: await contentIn(own), retract: false };
    yield { job, streams: [], sizeBytes, workBytes: sizeBytes };
  }
}

async function contentIn(letters: Batch): Promise<Content> {
  const [{ row_type }] = toRows(sliceRows(letters, 0, 1));
  if (row_type === null) {
    return {
      kind: "messages",
      values: columnNamed(letters, "value") as BytesColumn,
      headers: columnNamed(letters, "headers"),
    };
  }
  const { fields } = parseSchema({ row: row_type as string })[0].type as StructType;
  const format = await loadFormat("json", { fields });
  const fit = rowFitter(fields, { unknown: "reject" });
  const rows = new BatchBuilder(fields);
  const reject = (reason: string) => {
    throw new SiltError("damaged", `a dead letter does not hold the row that it should: ${reason}`);
  };
  for (const { value } of toRows(letters)) {
    const decoder = format.open({ record: (record) => rows.append(fit(record)), reject }, "");
    decoder.write(value as Uint8Array);
    decoder.end();
  }
  return { kind: "rows", rows: rows.finish() };
}
