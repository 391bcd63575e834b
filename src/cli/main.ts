import { isKind, messageOf, SiltError } from "../errors.ts";
import { type Call, type CommandName, COMMANDS } from "./args/commands.ts";
import { type Invocation, parseCommandLine, usageError } from "./args/parser.ts";
import { didYouMean } from "../suggest.ts";
import { commandHelp, generalHelp } from "./args/help.ts";
import { EXIT, log, OutputClosed, print } from "./output/terminal.ts";

/** Each command's code is loaded when it is run. `run` gives the exit status. */
const MODULES: { [Name in CommandName]: () => Promise<{ run(call: Call<Name>): Promise<number> }> } = {
  ingest: () => import("./commands/ingest_start.ts"),
  publish: () => import("./commands/publish.ts"),
  show: () => import("./commands/show.ts"),
  sql: () => import("./commands/sql.ts"),
  status: () => import("./commands/status.ts"),
  history: () => import("./commands/history.ts"),
  "dead-letters": () => import("./commands/dead_letters.ts"),
  delete: () => import("./commands/delete.ts"),
  alter: () => import("./commands/alter.ts"),
  optimize: () => import("./commands/optimize.ts"),
  vacuum: () => import("./commands/vacuum.ts"),
  restore: () => import("./commands/restore.ts"),
  completions: () => import("./commands/completions.ts"),
};

/** Runs a command line, and gives its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  try {
    return await dispatch(args);
  } catch (error) {
    if (error instanceof OutputClosed) return EXIT.done;
    log("error", messageOf(error));
    const isExpected = error instanceof SiltError || error instanceof Deno.errors.NotCapable;
    if (!isExpected && error instanceof Error) {
      for (const frame of error.stack?.match(/^ +at .*/gm) ?? []) log("info", frame);
    }
    return isKind(error, "usage") ? EXIT.usage : EXIT.failed;
  }
}

async function dispatch([first = "--help", ...rest]: readonly string[]): Promise<number> {
  if (first === "help" && rest.length > 0) return await dispatch([rest[0], "--help"]);
  if (["help", "--help", "-h"].includes(first)) return await printAndSucceed(generalHelp());
  if (first === "--version") {
    const { default: config } = await import("../../deno.json", { with: { type: "json" } });
    return await printAndSucceed([`silt ${config.version}`]);
  }
  if (!Object.hasOwn(COMMANDS, first)) {
    const hint = didYouMean(first, [...Object.keys(COMMANDS), "--help", "--version"]) ?? "see silt --help";
    throw usageError(`there is no command ${JSON.stringify(first)}; ${hint}`);
  }
  const name = first as CommandName;
  const call = await parseCommandLine(rest, { name, command: COMMANDS[name] });
  if (!call) return await printAndSucceed(commandHelp(name, COMMANDS[name]));
  const { run } = await MODULES[name]() as { run(call: Invocation): Promise<number> };
  if (name === "ingest" || !("catalog" in COMMANDS[name].flags)) return await run(call);
  const { catalog } = call.flags as { catalog?: string };
  const { runAndRegister, runUnregistered } = await import("./commands/catalog.ts");
  return await (catalog === undefined ? runUnregistered(call, run) : runAndRegister(call, { name, catalog, run }));
}

async function printAndSucceed(lines: readonly string[]): Promise<number> {
  await print(lines);
  return EXIT.done;
}
