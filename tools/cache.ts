import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { SiltError } from "../src/errors.ts";

const DONE_MARK = ".complete";

/**
 * The per-user folder for what is installed from `recipe`, a file in tools/. It is named after the file's content, so
 * that fresh clones share it and a changed file gets a new one.
 */
export function cacheFolder(name: string, recipe: string): string {
  const digest = createHash("sha256").update(Deno.readFileSync(recipe)).digest("hex").slice(0, 12);
  return join(Deno.env.get("XDG_CACHE_HOME") || join(homedir(), ".cache"), "silt", `${name}-${digest}`);
}

export function isFilled(folder: string): boolean {
  return existsSync(join(folder, DONE_MARK));
}

/** Runs `fill` unless it has already run to its end for `folder`. Other processes wait for the one that fills. */
export async function fillOnce(folder: string, fill: () => Promise<void>): Promise<void> {
  if (isFilled(folder)) return;
  await Deno.mkdir(join(folder, ".."), { recursive: true });
  using lock = await Deno.open(`${folder}.lock`, { create: true, write: true });
  await lock.lock(true);
  if (isFilled(folder)) return;
  if (existsSync(folder)) await Deno.remove(folder, { recursive: true });
  await fill();
  await Deno.writeTextFile(join(folder, DONE_MARK), "");
}

/** Runs a program to its end and returns all that it printed. A missing program is a `not-found` error. */
export async function run(
  [program, ...args]: readonly string[],
  { need, signal }: { need: string; signal?: AbortSignal },
): Promise<string> {
  let output: Deno.CommandOutput;
  try {
    output = await new Deno.Command(program, { args, stdin: "null", signal }).output();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new SiltError("not-found", `${program} was not found: ${need}`);
    throw error;
  }
  signal?.throwIfAborted();
  const decoder = new TextDecoder();
  const text = decoder.decode(output.stdout) + decoder.decode(output.stderr);
  if (!output.success) throw new SiltError("unavailable", `${program} failed: ${causeIn(text)}`);
  return text;
}

/** The line of a program's output that most likely says why it failed. */
export function causeIn(output: string): string {
  const lines = output.split("\n").map((line) => line.trim()).filter((line) => line !== "");
  return lines.find((line) => /error|exception/i.test(line)) ?? lines.at(-1) ?? "it printed nothing";
}
