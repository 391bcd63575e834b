/** `--catalog` on the commands that change a table once. `ingest` has its own way, since it may never end. */
import { appIdsIn } from "../../ingest/plan/jobs.ts";
import { hasIceberg } from "../../table/iceberg/settings.ts";
import type { CommandName } from "../args/commands.ts";
import type { Invocation } from "../args/parser.ts";
import { commandLine } from "../output/hints.ts";
import { EXIT, warn } from "../output/terminal.ts";
import { storeAt } from "./open.ts";
import { findLastBatch } from "./status_jobs.ts";

interface Registering {
  readonly name: CommandName;
  readonly catalog: string;
  readonly run: (call: Invocation) => Promise<number>;
}

/** The command itself is not given the flag. */
export async function runAndRegister(call: Invocation, { name, catalog, run }: Registering): Promise<number> {
  const { storage, log } = await storeAt(call.operands[0]);
  const { Registration } = await import("../../catalog/registration.ts");
  const registration = new Registration(storage, { catalog, warn });
  await registration.check();
  const flags = Object.fromEntries(Object.entries(call.flags).filter(([flag]) => flag !== "catalog"));
  const onlyRegisters = name === "alter" && Object.values(flags).every((value) => value === undefined);
  const status = onlyRegisters ? EXIT.done : await run({ ...call, flags });
  registration.noteVersion(await log.current());
  await registration.finish();
  return status;
}

/** Warns if the command commits to a table whose jobs register it as Iceberg, since readers go by the entry. */
export async function runUnregistered(call: Invocation, run: Registering["run"]): Promise<number> {
  const { log } = await storeAt(call.operands[0]);
  // If the log cannot be read, the command says so in its own way.
  const before = await log.latest().catch(() => null);
  const status = await run(call);
  const snapshot = await log.latest();
  if (!snapshot || !hasIceberg(snapshot) || snapshot.version === before?.version) return status;
  const batches = await Promise.all([...appIdsIn(snapshot)].map((appId) => findLastBatch(log, appId)));
  for (const catalog of new Set(batches.flatMap((batch) => batch.catalog ?? []))) {
    if (catalog.endsWith("?format=delta")) continue;
    const remedy = commandLine("alter", call.operands[0], "--catalog", catalog);
    warn(`${catalog} names an older version until a run with --catalog updates it: ${remedy}`);
  }
  return status;
}
