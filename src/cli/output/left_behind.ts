import type { LeftBehind } from "../../sources/source.ts";
import { grouped } from "./text.ts";

const MAX_SHOWN = 10;

/** Indented, and not yet escaped. */
export function leftBehindLines(input: readonly LeftBehind[]): string[] {
  const lines = input.slice(0, MAX_SHOWN).map(({ name, reason }) => `  ${name}: ${reason}`);
  return input.length > MAX_SHOWN
    ? [...lines, `  … and ${grouped(input.length - MAX_SHOWN)} more, which --json lists`]
    : lines;
}
