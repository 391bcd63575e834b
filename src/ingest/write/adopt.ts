import { coalesceBatches, withColumns } from "../../columnar/batch.ts";
import { columnOf } from "../../columnar/builder.ts";
import { take } from "../../columnar/column.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { MAX_FILE_BYTES } from "../../table/files/encode_tasks.ts";
import { readRows } from "../../table/files/reader.ts";
import { DELETED_COLUMN } from "../../table/lineage.ts";
import type { Transaction } from "../../table/transaction.ts";

/**
 * Sets `_deleted` to false in every row of a table that has just been given that column. Left null, the rows would
 * vanish from a query `where not _deleted`.
 */
export async function flagRowsAsLive(transaction: Transaction): Promise<void> {
  const { fields } = transaction.definition;
  const flag = fieldNamed(fields, DELETED_COLUMN);
  const files = transaction.files();
  const stored = readRows(transaction, files.map((file) => ({ file })), fields.filter((each) => each !== flag));
  for await (const rows of coalesceBatches(stored, MAX_FILE_BYTES)) {
    const live = take(columnOf(flag, [false]), new Int32Array(rows.length));
    await transaction.appendCopies(withColumns(rows, [flag], [live]));
  }
  for (const file of files) transaction.removeFile(file);
}
