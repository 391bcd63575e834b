import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { projectPath } from "./landing.ts";

/** Runs a script in bash, which stops at the first command that fails. Gives `{ code, stdout, stderr }`. */
export async function tryShell(script: string, { cwd, env = {} }: { cwd: string; env?: Record<string, string> }) {
  const { code, stdout, stderr } = await new Deno.Command("bash", {
    args: ["-eo", "pipefail", "-c", script],
    cwd,
    env: { NO_COLOR: "1", COLUMNS: "", INIT_CWD: cwd, ...env },
    stdin: "null",
  }).output();
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** The standard output of a script that must succeed. */
export async function shell(script: string, options: Parameters<typeof tryShell>[1]): Promise<string> {
  const { code, stdout, stderr } = await tryShell(script, options);
  assert.equal(code, 0, `${script}\nexited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Makes `folder` hold what a user's clone needs, changes not yet committed included. */
export function copyCheckout(folder: string): string {
  for (const path of ["mod.ts", "deno.json", "deno.lock", "LICENSE", "src", "tools", "fixtures", "examples"]) {
    cpSync(projectPath(path), join(folder, path), { recursive: true, preserveTimestamps: true });
  }
  return folder;
}
