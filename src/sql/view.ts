/** A table at one version, as a query over plain Parquet files that DuckDB can read with no extension. */
import { join } from "node:path";
import { mapLimited } from "../async.ts";
import { emptyBatch } from "../columnar/batch.ts";
import { columnOf } from "../columnar/builder.ts";
import { type Batch, concat } from "../columnar/column.ts";
import { writeParquet } from "../columnar/parquet/writer.ts";
import { type Field, field, findField } from "../columnar/schema.ts";
import type { AddFile } from "../log/actions.ts";
import { partitionColumn } from "../log/partition_values.ts";
import { fromLogPath } from "../log/paths.ts";
import { LocalStorage } from "../storage/local.ts";
import { deletedRows, layoutOf, readBytes, readRows, type TableView } from "../table/files/reader.ts";

/** DuckDB's own columns, which a table's column of the same name would hide. */
const FILE_INDEX = field("file_index", "integer");
const ROW_NUMBER = field("file_row_number", "integer");
const COPIES_AT_ONCE = 4;
const COPY_BYTES = 32 << 20;

/** The `SELECT` that gives the table's rows. What it needs beside the table's own files is written to `scratch`. */
export async function selectFor(view: TableView, scratch: string): Promise<string> {
  const { fields, partitionFields, mapping } = view.definition;
  const files = view.files();
  const select = (from: (each: Field) => string) =>
    `SELECT ${
      fields.map((each) =>
        `${each.type.kind === "void" ? "NULL" : `${from(each)}.${identifier(each.name)}`} AS ${identifier(each.name)}`
      ).join(", ")
    }`;

  if (
    files.length === 0 || mapping !== "none" || [FILE_INDEX, ROW_NUMBER].some(({ name }) => findField(fields, name))
  ) {
    // Only our reader knows the logical names, so the rows pass through it.
    const paths = [await staged(emptyBatch(fields), scratch)];
    for await (const batch of readRows(view, files.map((file) => ({ file })))) paths.push(await staged(batch, scratch));
    return `${select(() => "d")} FROM ${parquet(paths)} d`;
  }

  // A first file with no rows brings the columns that older files lack.
  const schema = await staged(emptyBatch(fields.filter((each) => !partitionFields.includes(each))), scratch);
  const paths = await mapLimited(files, COPIES_AT_ONCE, (file) => localPath(view, { file, scratch }));
  let query = `${select((each) => partitionFields.includes(each) ? "p" : "d")} FROM ${parquet([schema, ...paths])} d`;
  if (partitionFields.length > 0) {
    query += ` JOIN ${parquet([await staged(partitionValues(view, files), scratch)])} p ON d.file_index = p.file_index`;
  }
  const marks: string[] = [];
  for (const [at, file] of files.entries()) {
    const rows = await deletedRows(view.store, file);
    if (rows.length === 0) continue;
    const columns = [columnOf(FILE_INDEX, Array.from(rows, () => at + 1)), columnOf(ROW_NUMBER, Array.from(rows))];
    marks.push(await staged({ fields: [FILE_INDEX, ROW_NUMBER], columns, length: rows.length }, scratch));
  }
  if (marks.length === 0) return query;
  return `${query} ANTI JOIN ${
    parquet(marks)
  } x ON d.file_index = x.file_index AND d.file_row_number = x.file_row_number`;
}

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function parquet(paths: readonly string[]): string {
  const list = paths.map((path) => `'${path.replaceAll("'", "''")}'`).join(", ");
  return `read_parquet([${list}], union_by_name = true, hive_partitioning = false)`;
}

function partitionValues(view: TableView, files: readonly AddFile[]): Batch {
  const fields = view.definition.partitionFields;
  const texts = files.map((file) => layoutOf(view, file, fields).partition);
  const values = fields.map((each) => concat(texts.map((text) => partitionColumn(each, text.get(each.name)))));
  const indexes = columnOf(FILE_INDEX, files.map((_, at) => at + 1));
  return { fields: [FILE_INDEX, ...fields], columns: [indexes, ...values], length: files.length };
}

async function staged(batch: Batch, scratch: string): Promise<string> {
  const path = newPath(scratch);
  await Deno.writeFile(path, writeParquet(batch).bytes);
  return path;
}

/** The file itself, or a copy if it is not on local disk or DuckDB would take its path for a pattern. */
async function localPath({ store }: TableView, { file, scratch }: { file: AddFile; scratch: string }): Promise<string> {
  const { storage } = store;
  const relative = fromLogPath(file.path, storage.location);
  const path = join(storage.location, relative);
  if (storage instanceof LocalStorage && !/[*?[]/.test(path) && await storage.stat(relative)) return path;
  const copy = newPath(scratch);
  for (let start = 0; start < file.size; start += COPY_BYTES) {
    const bytes = await readBytes(store, file, { start, end: Math.min(start + COPY_BYTES, file.size) });
    await Deno.writeFile(copy, bytes, { append: true });
  }
  return copy;
}

function newPath(scratch: string): string {
  return join(scratch, `${crypto.randomUUID()}.parquet`);
}
