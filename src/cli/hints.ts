/** Paths and commands, written so that they can be pasted into a shell. */
import { isAbsolute, join, relative } from "node:path";
import { pathToFileURL } from "node:url";
import { escaped } from "./text.ts";

/** A location inside the working folder, relative to it. Any other as it is. */
export function nearby(location: string): string {
  const path = isAbsolute(location) ? relative(Deno.cwd(), location) : "";
  return /^($|\.\.|-)/.test(path) || isAbsolute(path) ? location : path;
}

/** The command line that runs silt with `args`, in the way that it was started this time. */
export function commandLine(...args: string[]): string {
  const fromClone = Deno.mainModule === pathToFileURL(join(Deno.cwd(), "mod.ts")).href;
  return escaped([fromClone ? "deno run -A mod.ts" : "silt", ...args.map(shellWord)].join(" "));
}

function shellWord(word: string): string {
  return /^[\w./:=,@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
