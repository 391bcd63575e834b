/** Reads the commands and flags from `--help`, and runs a release's example programs. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { silt } from "../support/cli.ts";
import { readLake } from "./lake.ts";
import { PROJECT, runProgram, unpack } from "./releases.ts";
import { runSteps } from "./steps.ts";

async function readHelp(...command: string[]): Promise<string> {
  const { code, stdout, stderr } = await silt([...command, "--help"], { env: { NO_COLOR: "1" } });
  assert.equal(code, 0, stderr);
  return stdout;
}

export async function listCommands(): Promise<string[]> {
  return Array.from((await readHelp()).matchAll(/^ {2}([a-z-]+) {2,}\S/gm), ([, name]) => name);
}

/** By flag, what stands for its value in the help, such as `N` or `text|json`. It is empty for a switch. */
export async function listFlags(command: string): Promise<Record<string, string>> {
  const entries = (await readHelp(command)).matchAll(/^ {2}(--[a-z-]+)(?: (\S+))?/gm);
  return Object.fromEntries(Array.from(entries, ([, flag, value = ""]) => [flag, value]));
}

/**
 * Runs a stored program on the release's sample files, and gives what it printed and the tables that it wrote.
 * With `from` it is a pipeline file, and otherwise a script.
 */
export async function runExample(pin: string, { file, from, chain }) {
  await using copy = await unpack(pin, "programs");
  const { folder } = copy;
  const path = join(pin, file);
  await Deno.mkdir(join(folder, "lake"));
  let stdout = "";
  if (chain) {
    const cli = ["ingest", "--from", from, "--table", "lake", "--pipeline", path, "--workers", "0", "--json"];
    await runSteps([{ cli }], { folder });
  } else if (from) {
    await runSteps([{ ingest: { from, table: "lake/result", pipeline: path } }], { folder });
  } else {
    stdout = await runProgram([Deno.execPath(), "run", "-A", "--config", join(PROJECT, "deno.json"), path], folder);
  }
  return { stdout, lake: await readLake(folder) };
}
