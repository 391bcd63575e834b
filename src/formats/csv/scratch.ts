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

/** What is looked for is mostly this near. */
const NEAR_BYTES = 4096;

/** Further away, a kernel looks. Even with the copy, that is ten times as quick as `lastIndexOf` over megabytes. */
export function prepareSearch(bytes: Uint8Array): FindLast {
  let findFar: FindLast | undefined;
  return (byte, end) => {
    const start = Math.max(0, end - NEAR_BYTES);
    const near = bytes.subarray(start, end).lastIndexOf(byte);
    if (near >= 0 || start === 0) return near >= 0 ? start + near : -1;
    findFar ??= loadScratch(bytes).memory.kernels.findLastByte;
    return findFar(byte, start);
  };
}
