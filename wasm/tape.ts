// The tape as the kernels see it. src/formats/tape/tape.ts explains it, and memory.ts there lays out the memory.
//
// An `i32` is an offset into the tape's bytes, or a token, as in TypeScript. A `usize` is an address.
import { ABSENT, Kind, KIND_BITS, KIND_MASK, TOKEN_WORDS } from "../src/formats/tape/token";

/** The addresses of the tape's bytes and words. */
export let bytes: usize = 0;
export let words: usize = 0;

/** Hands a rare case to the TypeScript that called the kernel. That may grow the scratch space, but not the tape. */
@external("host", "ask")
export declare function ask(question: i32, a: i32, b: i32): i32;

/** Where the module's own constants end. */
export function getHeapBase(): usize {
  return __heap_base;
}

export function placeTape(bytesAddress: usize, wordsAddress: usize): void {
  bytes = bytesAddress;
  words = wordsAddress;
}

/** Element `index` of an array of 32-bit integers. */
@inline
export function getInt(array: usize, index: i32): i32 {
  return load<i32>(array + (<usize> index << 2));
}

@inline
export function setInt(array: usize, index: i32, value: i32): void {
  store<i32>(array + (<usize> index << 2), value);
}

@inline
export function byteAt(address: usize): i32 {
  return load<u8>(address);
}

@inline
export function kindOf(token: i32): i32 {
  return getInt(words, token) & KIND_MASK;
}

@inline
export function keyOf(token: i32): i32 {
  return getInt(words, token) >> KIND_BITS;
}

/** The addresses at which a scalar's bytes start and end. */
@inline
export function startOf(token: i32): usize {
  return bytes + load<u32>(words + (<usize> token << 2), 4);
}

@inline
export function endOf(token: i32): usize {
  return bytes + load<u32>(words + (<usize> token << 2), 8);
}

/** The token after the last part of a container. */
@inline
export function endOfParts(token: i32): i32 {
  return load<i32>(words + (<usize> token << 2), 8);
}

/** The token after this one and all its parts. */
@inline
export function next(token: i32): i32 {
  return kindOf(token) >= Kind.Object ? endOfParts(token) : token + TOKEN_WORDS;
}

/** `head` is the kind and the key. */
@inline
export function writeToken(token: i32, head: i32, start: i32, end: i32): void {
  const address = words + (<usize> token << 2);
  store<i32>(address, head);
  store<i32>(address, start, 4);
  store<i32>(address, end, 8);
}

/** How many rows `prefetchPresent` takes. What they need stays in the first-level cache. */
export const BLOCK_ROWS = 64;
/** Keeps the compiler from dropping the loads. */
const prefetched = memory.data(4, 4);

/**
 * A loop over a column calls this for each block of rows. It gives a bit for each row whose token is not `ABSENT`, so
 * that a column which few records have costs little.
 *
 * The column's tokens and bytes are spread over the whole tape, so nearly each is a cache miss. WebAssembly has no
 * instruction to prefetch, but in a short loop with no branch the processor waits for many loads at once.
 */
export function prefetchPresent(tokens: usize, first: i32, count: i32): u64 {
  const size = min(BLOCK_ROWS, count - first);
  const block = tokens + 4 * first;
  let present: u64 = 0;
  for (let at = 0; at < size; at += 4) {
    present |= <u64> i32x4.bitmask(i32x4.ne(v128.load(block + 4 * at), i32x4.splat(ABSENT))) << at;
  }
  present &= u64.MAX_VALUE >> (BLOCK_ROWS - size);
  let sum = 0;
  for (let left = present; left != 0; left &= left - 1) {
    const token = getInt(block, <i32> ctz(left));
    // Only these kinds point into the bytes.
    const hasBytes = <u32> (kindOf(token) - Kind.Integer) <= <u32> (Kind.Time - Kind.Integer);
    const mask = <usize> 0 - <usize> hasBytes;
    sum += byteAt(startOf(token) & mask) + byteAt(endOf(token) & mask);
  }
  store<i32>(prefetched, sum);
  return present;
}
