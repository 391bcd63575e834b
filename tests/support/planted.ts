/** Shows that a model can fail: runs it on a copy of the source in which one thing has been broken. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { projectPath } from "./landing.ts";
import { tempDir } from "./tables.ts";

export interface PlantedBug {
  readonly file: string;
  readonly find: RegExp;
  readonly put?: string;
}

/** Calls `run` with the test module at `path`, loaded from the broken copy. */
export async function withPlantedBug({ file, find, put = "" }: PlantedBug, path: string, run: (module) => unknown) {
  using dir = tempDir();
  for (const each of ["mod.ts", "src", "tests/support", "tests/faults"]) {
    cpSync(projectPath(each), dir.path(each), { recursive: true });
  }
  const source = Deno.readTextFileSync(dir.path(file));
  assert.match(source, find);
  Deno.writeTextFileSync(dir.path(file), source.replace(find, put));
  await run(await import(pathToFileURL(dir.path(path)).href));
}
