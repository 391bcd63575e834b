import { openStorage } from "../../storage/open.ts";
import { createTableContext, type TableContext } from "../../table/context.ts";
import { warn } from "../output/terminal.ts";

/** The table that a command names, with its warnings going to stderr. Nothing is read yet. */
export async function storeAt(location: string): Promise<TableContext> {
  // The prefix belongs to `--from`, but can mean only one thing here.
  return createTableContext(await openStorage(location.replace(/^delta:/, "")), { warn, openStorage });
}
