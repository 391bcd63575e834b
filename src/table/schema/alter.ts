import { gathered } from "../../columnar/batch.ts";
import { onlyAddsFields } from "../../columnar/cast.ts";
import type { TableShape } from "./metadata.ts";
import { readRows, type TableView } from "../files/reader.ts";
import { MAX_FILE_BYTES } from "../files/encode_tasks.ts";
import type { Transaction } from "../transaction.ts";

/** Alters an existing table. If a column's type or the partitioning changes, every file is written again. */
export async function reshape(transaction: Transaction, change: TableShape): Promise<void> {
  const { store, definition: before } = transaction;
  transaction.define(change);
  const after = transaction.definition;
  const sameFolders = String(before.metadata.partitionColumns) === String(after.metadata.partitionColumns);
  if (after === before || (sameFolders && onlyAddsFields(before.fields, after.fields))) return;
  const files = transaction.files();
  const old: TableView = { store, definition: before, files: () => files };
  for (const file of files) transaction.removeFile(file);
  for await (const rows of gathered(readRows(old, files.map((file) => ({ file }))), MAX_FILE_BYTES)) {
    await transaction.appendCopies(rows);
  }
}
