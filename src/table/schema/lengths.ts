import { columnOf } from "../../columnar/builder.ts";
import { lengthFitter } from "../../columnar/char_types.ts";
import type { Batch } from "../../columnar/column.ts";
import { valueReader } from "../../columnar/values.ts";

/**
 * Holds a batch to its VARCHAR and CHAR columns, or throws an `input` error. Rows that were built one by one have been
 * held to them already. This is for those that came as columns.
 */
export function fitLengths(batch: Batch): Batch {
  const columns = batch.fields.map((field, index) => {
    const fit = lengthFitter(field);
    if (!fit) return batch.columns[index];
    const read = valueReader(field.type, batch.columns[index]);
    const values = Array.from({ length: batch.length }, (_, row) => fit(read(row)));
    return columnOf({ ...field, metadata: {} }, values);
  });
  return { ...batch, columns };
}
