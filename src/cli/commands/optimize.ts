import { optimize } from "../../table/maintenance/optimize.ts";
import type { Call } from "../args/commands.ts";
import { nearby } from "../output/hints.ts";
import { storeAt } from "./open.ts";
import { ProgressLine } from "../output/progress.ts";
import { EXIT, print, printJson } from "../output/terminal.ts";
import { counted, escaped, grouped } from "../output/text.ts";

export async function run({ operands: [location], flags }: Call<"optimize">): Promise<number> {
  const store = await storeAt(location);
  const label = nearby(store.storage.location);
  using progress = new ProgressLine();
  const result = await optimize(store, (done, total) => progress.update({ label, unit: "bytes", done, total }));
  const work = result.filesRemoved === 0
    ? "Nothing to optimize"
    : `Rewrote ${counted(result.filesRemoved, "file")} as ${grouped(result.filesAdded)}`;
  await (flags.json ? printJson(result) : print([`${work}: ${escaped(label)} is at version ${result.version}.`]));
  return EXIT.done;
}
