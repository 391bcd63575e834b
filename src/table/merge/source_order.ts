/**
 * The order in which changes happened in the source database, across keys and Kafka partitions. The position in the
 * database's log decides where both changes have one, and otherwise their lineage does.
 */
import { concatBatches } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, columnNamed, isNull } from "../../columnar/column.ts";
import { rowComparator } from "../../columnar/compare.ts";
import { type Field, fieldNamed, findField } from "../../columnar/schema.ts";
import { identityFields, SOURCE_POSITION } from "../lineage.ts";
import { type Arrival, Precedence } from "./precedence.ts";

/** The columns that may hold a position in the log. The second is the one that `--order-by source.lsn` makes. */
const POSITION_COLUMNS = [SOURCE_POSITION, "source_lsn"];

export function findPositionFields(fields: readonly Field[]): Field[] {
  return POSITION_COLUMNS.flatMap((name) => findField(fields, name) ?? [])
    .filter(({ type }) => type.kind === "long" || type.kind === "string");
}

/** The columns of a table that `compareInSource` looks at. */
export function sourceOrderFields(fields: readonly Field[]): Field[] {
  return [...findPositionFields(fields).slice(0, 1), ...identityFields(fields)];
}

/** Gives a test of whether row `a` happened after row `b`, or might have. Rows are numbered through all of `parts`. */
export function compareInSource(
  parts: readonly Batch[],
  { fields, arrival }: { fields: readonly Field[]; arrival: Arrival },
): (a: number, b: number) => boolean {
  const sortFields = sourceOrderFields(fields);
  const rows = concatBatches(parts.map((part) => conform(part, sortFields)));
  const precedence = new Precedence(rows, arrival);
  const comparatorOf = (...names: string[]) => {
    const chosen = conform(rows, names.map((name) => fieldNamed(sortFields, name)));
    return rowComparator(chosen, chosen);
  };
  const compareFiles = comparatorOf("_source", "_partition", "_timestamp");
  const compareRecords = comparatorOf("_offset");
  const partitions = columnNamed(rows, "_partition");
  return (a, b) => {
    const byPosition = precedence.compareOrder(a, b);
    if (byPosition !== 0) return byPosition > 0;
    const areOfOneFile = isNull(partitions, a) && compareFiles(a, b) === 0;
    return areOfOneFile ? compareRecords(a, b) >= 0 : precedence.winsTie(a, b);
  };
}
