/** Paths and commands, written so that they can be pasted into a shell. */
import { basename, delimiter, isAbsolute, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { environment } from "./terminal.ts";
import { escaped } from "./text.ts";

/** A location inside the working folder, relative to it. Any other as it is. */
export function nearby(location: string): string {
  const path = isAbsolute(location) ? relative(Deno.cwd(), location) : "";
  // The working folder itself, a path outside it, and one that would pass for a flag stay absolute.
  return /^($|\.\.|-)/.test(path) || isAbsolute(path) ? location : path;
}

/** The command line that runs silt with `args`, in the way that it was started this time. */
export function commandLine(...args: string[]): string {
  return escaped([...program(), ...args].map(quoteForShell).join(" "));
}

/** This run's command line with more arguments. The values of Kafka settings, which may be secret, are left out. */
export function sameCommandWith(...more: string[]): string {
  const args = Deno.args.map((arg, at) => {
    if (Deno.args[at - 1] === "--kafka-option") return arg.replace(/=.*/s, "=...");
    return arg.replace(/^(--kafka-option=.*?=).*/s, "$1...");
  });
  // Whatever follows "--" is an operand.
  const endOfFlags = args.includes("--") ? args.indexOf("--") : args.length;
  return commandLine(...args.toSpliced(endOfFlags, 0, ...more));
}

/** An installed command says where it is in SILT_COMMAND. */
function program(): string[] {
  const installed = environment("SILT_COMMAND");
  if (installed) {
    const onPath = environment("PATH")?.split(delimiter).some((folder) => resolve(folder) === resolve(installed, ".."));
    return [onPath ? basename(installed) : installed];
  }
  const main = Deno.mainModule.startsWith("file:") ? nearby(fileURLToPath(Deno.mainModule)) : Deno.mainModule;
  const throughNpx = environment("npm_command") === "exec";
  return [...throughNpx ? ["npx", "-y"] : [], "deno", "run", "-A", main];
}

function quoteForShell(word: string): string {
  return /^[\w./:=,@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
