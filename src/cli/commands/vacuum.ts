import { vacuum } from "../../table/maintenance/vacuum.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { storeAt } from "./open.ts";
import { EXIT, print, printJson } from "../output/terminal.ts";
import { byteSize, counted, escaped, grouped } from "../output/text.ts";

const LISTED_FILES = 20;

export async function run({ operands: [location], flags }: Call<"vacuum">): Promise<number> {
  const { execute = false, retain: retainMs, force } = flags;
  const store = await storeAt(location);
  const leastMs = (await store.log.current()).settings.fileRetentionMs;
  const needsForce = retainMs !== undefined && retainMs < leastMs && !force;
  if (execute && needsForce) {
    throw usageError(
      `--retain is below the table's ${counted(leastMs / 3_600_000, "hour")}, which can delete files that a reader ` +
        "or a writer is using; stop them, and add --force",
    );
  }
  const result = await vacuum(store, { dryRun: !execute, retainMs, force });
  const { files, bytes, logFiles } = result;
  const what = `${counted(files.length, "data file")} (${byteSize(bytes)}) and ${counted(logFiles, "log file")}`;
  if (flags.json) await printJson(result);
  else if (files.length + logFiles === 0) await print(["Nothing to delete."]);
  else if (execute) await print([`Deleted ${what}.`]);
  else {
    await print([
      ...files.slice(0, LISTED_FILES).map(escaped),
      ...files.length > LISTED_FILES ? [`… and ${grouped(files.length - LISTED_FILES)} more, which --json lists`] : [],
      `Dry run: would delete ${what}. To delete them, add --execute${needsForce ? " --force" : ""}.`,
    ]);
  }
  return EXIT.done;
}
