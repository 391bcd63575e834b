import { sliceRows } from "../../columnar/batch.ts";
import { type Field, fieldNamed } from "../../columnar/schema.ts";
import { valueFromText } from "../../log/partition_values.ts";
import { viewOf } from "../../table/files/reader.ts";
import { scan, scanFields, type Where } from "../../table/scan.ts";
import { snapshotAsOf } from "../../table/table.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { storeAt } from "./open.ts";
import { headingsOf, pagesOf, printRows } from "../output/rows.ts";
import { EXIT, log } from "../output/terminal.ts";

const DEFAULT_TABLE_ROWS = 20;

export async function run({ operands: [location], flags }: Call<"show">): Promise<number> {
  const { format = "table", columns, limit } = flags;
  const store = await storeAt(location);
  const snapshot = await snapshotAsOf(store, flags);
  const headings = headingsOf(scanFields(snapshot, columns));
  const where = parseWhere(snapshot.fields, flags.where);
  const batches = scan(viewOf(store, snapshot), { columns, where, limit });

  let rowsLeft = format === "table" && limit === undefined ? DEFAULT_TABLE_ROWS : Infinity;
  async function* firstRows() {
    for await (const batch of batches) {
      yield sliceRows(batch, 0, rowsLeft);
      rowsLeft -= batch.length;
      if (rowsLeft < 0) return;
    }
  }
  await printRows({ headings, pages: pagesOf(firstRows()) }, format);
  if (rowsLeft < 0) {
    log("info", `These are the first ${DEFAULT_TABLE_ROWS} rows. For more use --limit N or --format jsonl.`);
  }
  return EXIT.done;
}

function parseWhere(fields: readonly Field[], texts: Readonly<Record<string, string>> = {}): Where {
  const values = new Map<string, unknown>();
  for (const [column, text] of Object.entries(texts)) {
    const { name, type } = fieldNamed(fields, column);
    if (values.has(name)) throw usageError(`--where names "${name}" more than once`);
    const isNull = text === "" || (text === "null" && type.kind !== "string");
    values.set(name, isNull ? null : valueFromText(type, text));
  }
  return Object.fromEntries(values);
}
