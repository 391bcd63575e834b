/**
 * The pinned releases. `tools/pin_release.ts` writes each folder of `fixtures/releases/`, and nothing else edits it:
 *
 * - `tables.tar.gz`: a folder for each scenario as the release left it, and `programs`, the input of its examples.
 * - `scenarios/NAME.json`: the tables in that folder, the outcomes of the further steps, and the tables after them.
 * - `flags.json`, `exports.json`: its commands with their flags, and the values that its mod.ts exports.
 * - `api/`, `examples/`, `programs.json`: the code in its docs/api.md, its examples, and what each of them gave.
 * - `mod.ts`, `types.ts`: lead those programs to today's mod.ts, and name its exports and their members.
 */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { backdate } from "./steps.ts";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

export function listReleases() {
  const root = join(PROJECT, "fixtures/releases");
  const names = readdirSync(root).filter((name) => !name.startsWith("."));
  assert.ok(names.includes("060100f"), "the first release stays pinned");
  return names.map((name) => ({ name, pin: join(root, name) }));
}

export function readJson(...path: string[]) {
  return JSON.parse(Deno.readTextFileSync(join(...path)));
}

/** Runs a program that has to succeed, and gives its standard output. */
export async function runProgram([program, ...args]: string[], cwd?: string): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(program, { args, cwd, env: { NO_COLOR: "1" } }).output();
  assert.ok(success, `${program} ${args.join(" ")} failed:\n${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

/** Unpacks one folder of a release's archive to a new place, which is removed at the end of an `await using` block. */
export async function unpack(pin: string, name: string) {
  const root = await Deno.makeTempDir({ prefix: "silt-compat-" });
  // With -m the files are dated now, so that log retention does not depend on the age of the archive.
  await runProgram(["tar", "-xzmf", join(pin, "tables.tar.gz"), "-C", root, name]);
  const folder = join(root, name);
  const inputs = readdirSync(folder, { recursive: true }).filter((path) => !path.startsWith("lake"));
  for (const path of inputs) backdate(join(folder, path));
  return { folder, [Symbol.asyncDispose]: () => Deno.remove(root, { recursive: true }) };
}
