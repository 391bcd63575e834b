/** What `ingest` does without `--from`. */
import { fileURLToPath } from "node:url";
import { storedPositions } from "../../ingest/positions/positions.ts";
import { traitsOf } from "../../pipelines/built_in.ts";
import { filePositionName } from "../../sources/folder/names.ts";
import { viewOf } from "../../table/files/reader.ts";
import { scan, scanFields } from "../../table/scan.ts";
import type { Call } from "../args/commands.ts";
import { flagName, usageError } from "../args/parser.ts";
import { commandLine, nearby } from "../output/hints.ts";
import { storeAt } from "./open.ts";
import { headingsOf, pagesOf, printRows } from "../output/rows.ts";
import { bold, print } from "../output/terminal.ts";

const FOLDER = new URL("../../../fixtures/pubmed", import.meta.url);
const FIRST_POSITION = filePositionName("sample_0001.xml");
const PIPELINE = "pubmed";
const SAMPLE_FLAGS = ["table", "json", "dryRun", "workers", "logFormat"];
const SHOWN_COLUMNS = ["pmid", "pub_year", "author_position", "last_name", "fore_name", "affiliations"];
const SHOWN_ROWS = 8;

export async function sampleOptions(flags: Call<"ingest">["flags"]) {
  const stray = Object.keys(flags).find((option) => !SAMPLE_FLAGS.includes(option));
  if (stray) throw usageError(`${flagName(stray)} needs --from SOURCE; without it, ingest takes the bundled sample`);
  if (FOLDER.protocol !== "file:") throw usageError("this copy of silt has no bundled sample; give --from SOURCE");
  const { table = traitsOf(PIPELINE).defaultTable! } = flags;
  // A forgotten --from must not merge invented articles into a real table.
  const snapshot = await (await storeAt(table)).log.latest();
  if (snapshot && !storedPositions(snapshot).some(({ name }) => name === FIRST_POSITION)) {
    throw usageError(`${table} holds other data than the bundled sample; give --from SOURCE, or another --table`);
  }
  return { from: fileURLToPath(FOLDER), table, pipeline: PIPELINE, settleMs: 0 };
}

export async function introduceSample(location: string): Promise<void> {
  const store = await storeAt(location);
  const snapshot = await store.log.current();
  const rows = scan(viewOf(store, snapshot), { columns: SHOWN_COLUMNS, limit: SHOWN_ROWS });
  await print(["", "Some rows of the bundled sample, one for each author of an invented article:", ""]);
  await printRows({ headings: headingsOf(scanFields(snapshot, SHOWN_COLUMNS)), pages: pagesOf(rows) });
  const table = nearby(location);
  const next = [
    ["status", table],
    ["show", table, "--where", "pub_year=1988"],
    ["sql", "select pub_year, count(*) from t group by 1", "--table", `t=${table}`],
    ["ingest", "--from", "YOUR_FOLDER", "--table", "lake/mine"],
    ["--help"],
  ];
  await print(["", bold("Try next:"), ...next.map((args) => `  ${commandLine(...args)}`)]);
}
