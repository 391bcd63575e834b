/**
 * The innermost loops that every rewritten value passes through.
 *
 * Each is one loop over typed arrays, with nothing after it but the result. V8 compiles a function that reads objects
 * or has several loops again each time it meets a new shape or reaches new code, on every thread, and that can cost as
 * much as the loops themselves. Where a long function must visit each row, it does so with `forEach`: V8 then compiles
 * only the callback.
 */

/** The values at `rows`, each of `stride` words. The two common widths have loops of their own. */
export function takeWords(words: Int32Array, stride: number, rows: Int32Array): Int32Array {
  if (stride === 1) return takeSingles(words, rows);
  if (stride === 2) return takePairs(words, rows);
  return takeWide(words, stride, rows);
}

function takeSingles(words: Int32Array, rows: Int32Array): Int32Array {
  const taken = new Int32Array(rows.length);
  for (let i = 0; i < rows.length; i++) taken[i] = words[rows[i]];
  return taken;
}

function takePairs(words: Int32Array, rows: Int32Array): Int32Array {
  const taken = new Int32Array(rows.length * 2);
  for (let i = 0; i < rows.length; i++) {
    const from = rows[i] << 1;
    taken[i << 1] = words[from];
    taken[(i << 1) | 1] = words[from | 1];
  }
  return taken;
}

function takeWide(words: Int32Array, stride: number, rows: Int32Array): Int32Array {
  const taken = new Int32Array(rows.length * stride);
  for (let i = 0; i < rows.length; i++) {
    for (let word = 0; word < stride; word++) taken[i * stride + word] = words[rows[i] * stride + word];
  }
  return taken;
}

/** `pattern`, `count` times. */
export function repeatWords(pattern: Int32Array, count: number): Int32Array {
  const words = new Int32Array(pattern.length * count);
  if (count === 0 || pattern.every((word) => word === 0)) return words;
  words.set(pattern);
  for (let filled = pattern.length; filled < words.length; filled *= 2) words.copyWithin(filled, 0, filled);
  return words;
}

export function takeFlags(flags: Uint8Array, rows: Int32Array): Uint8Array {
  const taken = new Uint8Array(rows.length);
  for (let i = 0; i < rows.length; i++) taken[i] = flags[rows[i]];
  return taken;
}

export function countFlags(flags: Uint8Array): number {
  let count = 0;
  for (let row = 0; row < flags.length; row++) count += flags[row];
  return count;
}

/** For each row, how many flags before it are 1. With `onlyFlagged`, a row whose own flag is 0 gets 0. */
export function countsBefore(flags: Uint8Array, onlyFlagged = false): Int32Array {
  const counts = new Int32Array(flags.length);
  const always = Number(!onlyFlagged);
  for (let row = 0, count = 0; row < flags.length; row++) {
    counts[row] = count * (flags[row] | always);
    count += flags[row];
  }
  return counts;
}

/** The rows whose flag is 1. */
export function findFlaggedRows(flags: Uint8Array): Int32Array {
  const rows = new Int32Array(flags.length + 1);
  return rows.slice(0, listFlagged(flags, rows));
}

/** The rows whose byte is not `usual`. */
export function findUnequalRows(bytes: Uint8Array, usual: number): Int32Array {
  const rows = new Int32Array(bytes.length + 1);
  return rows.subarray(0, listUnequal(bytes, usual, rows));
}

function listUnequal(bytes: Uint8Array, usual: number, rows: Int32Array): number {
  let count = 0;
  for (let row = 0; row < bytes.length; row++) {
    rows[count] = row;
    count += Number(bytes[row] !== usual);
  }
  return count;
}

/** Writing every row and advancing by the flag has no branch to mispredict. */
function listFlagged(flags: Uint8Array, rows: Int32Array): number {
  let count = 0;
  for (let row = 0; row < flags.length; row++) {
    rows[count] = row;
    count += flags[row];
  }
  return count;
}

/** The rows below `length` that are not in `rows`, which is ascending. */
export function complement(rows: Int32Array, length: number): Int32Array {
  const others = new Int32Array(length - rows.length);
  for (let row = 0, next = 0, count = 0; row < length; row++) {
    if (next < rows.length && rows[next] === row) next++;
    else others[count++] = row;
  }
  return others;
}

/** Writes each word plus `amount` to the start of `to`. */
export function addInto(words: Int32Array, amount: number, to: Int32Array): void {
  for (let i = 0; i < words.length; i++) to[i] = words[i] + amount;
}
