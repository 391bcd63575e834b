/** A tape for looking at bytes that are not being decoded, as detection and cutting do. Each use ends the one before. */
import { Tape } from "../tape/tape.ts";

let scratch: Tape | undefined;

/** A tape that has `bytes` from offset 0, and no tokens. */
export function loadScratch(bytes: Uint8Array): Tape {
  scratch ??= new Tape();
  scratch.clear();
  scratch.load(bytes);
  return scratch;
}

/** The last place of `byte` before `end`, or -1. */
export type FindLast = (byte: number, end: number) => number;

/** Even with the copy, this is ten times as quick as `lastIndexOf` over megabytes in which it finds nothing. */
export function prepareSearch(bytes: Uint8Array): FindLast {
  return loadScratch(bytes).memory.kernels.findLastByte;
}
