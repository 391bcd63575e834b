/** Says in a row which job wrote it. See `plan/jobs.ts`. */
import { selectColumns, withColumns } from "../../columnar/batch.ts";
import { columnOf } from "../../columnar/builder.ts";
import { type Batch, take } from "../../columnar/column.ts";
import { findField } from "../../columnar/schema.ts";
import { APP_ID_FIELD } from "../../table/lineage.ts";

/** `rows` with `stamp` as their app id. A missing column is stored as null. */
export function stampRows(rows: Batch, stamp: string | null): Batch {
  const others = rows.fields.map(({ name }) => name).filter((name) => name !== APP_ID_FIELD.name);
  const bare = findField(rows.fields, APP_ID_FIELD.name) ? selectColumns(rows, others) : rows;
  if (stamp === null) return bare;
  return withColumns(bare, [APP_ID_FIELD], [take(columnOf(APP_ID_FIELD, [stamp]), new Int32Array(rows.length))]);
}
