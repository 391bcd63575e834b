/**
 * The distinct or repeated byte strings that a string or binary column points into. Entry `i` is four bytes of length
 * at `offsets[i]`, then its bytes up to `offsets[i + 1]`. That is Parquet's plain layout, so a page becomes a pool,
 * and a pool a page, with no work for each value.
 */
export interface Pool {
  readonly data: Uint8Array;
  readonly offsets: Int32Array;
  /** `distinct`: no entry repeats. `plain`: a writer found a dictionary not worth having. */
  readonly form: "distinct" | "plain" | "unknown";
}

export const LENGTH_BYTES = 4;

const encoder = new TextEncoder();
// Without ignoreBOM a value that starts with U+FEFF would lose it.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function poolSize(pool: Pool): number {
  return pool.offsets.length - 1;
}

export function entryBytes({ data, offsets }: Pool, code: number): Uint8Array {
  return data.subarray(offsets[code] + LENGTH_BYTES, offsets[code + 1]);
}

export function entryText(pool: Pool, code: number): string {
  return decoder.decode(entryBytes(pool, code));
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Unsigned byte order, which for UTF-8 is code point order. JavaScript's `<` differs from it above U+FFFF. */
export function compareEntries(a: Pool, codeA: number, b: Pool, codeB: number): number {
  const dataA = a.data, dataB = b.data;
  const endA = a.offsets[codeA + 1], endB = b.offsets[codeB + 1];
  let i = a.offsets[codeA] + LENGTH_BYTES, j = b.offsets[codeB] + LENGTH_BYTES;
  for (; i < endA && j < endB; i++, j++) {
    if (dataA[i] !== dataB[j]) return dataA[i] - dataB[j];
  }
  return (endA - i) - (endB - j);
}

/** A pool of the entries `codes`, in that order. Neighbours are copied together: a rewrite keeps long runs of them. */
export function gatherEntries({ data, offsets }: Pool, codes: Int32Array, form: Pool["form"]): Pool {
  const starts = new Int32Array(codes.length + 1);
  let size = 0;
  for (let i = 0; i < codes.length; i++) starts[i + 1] = size += offsets[codes[i] + 1] - offsets[codes[i]];
  const copy = new Uint8Array(size);
  for (let first = 0, next = 1; first < codes.length; first = next++) {
    while (next < codes.length && codes[next] === codes[next - 1] + 1) next++;
    copyBytes(data, offsets[codes[first]], offsets[codes[next - 1] + 1], copy, starts[first]);
  }
  return { data: copy, offsets: starts, form };
}

/** Below about 64 bytes a loop is quicker than making the view that `set` needs. */
function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  if (end - start > 64) to.set(from.subarray(start, end), at);
  else for (let i = start; i < end; i++) to[at++] = from[i];
}

export function concatPools(pools: readonly Pool[]): Pool {
  if (pools.length === 1) return pools[0];
  const data = new Uint8Array(pools.reduce((sum, pool) => sum + pool.offsets[poolSize(pool)], 0));
  const offsets = new Int32Array(pools.reduce((sum, pool) => sum + poolSize(pool), 1));
  let entry = 0;
  for (const pool of pools) {
    const base = offsets[entry], size = poolSize(pool);
    data.set(pool.data.subarray(0, pool.offsets[size]), base);
    for (let i = 1; i <= size; i++) offsets[++entry] = base + pool.offsets[i];
  }
  return { data, offsets, form: "unknown" };
}

export function grown<T extends Uint8Array | Int32Array>(array: T, needed: number): T {
  if (needed <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => T)(Math.max(needed, array.length * 2));
  larger.set(array);
  return larger;
}

/** Text that is valid UTF-8 already. A string column takes it as it is. */
export class Utf8Slice {
  data: Uint8Array = new Uint8Array(0);
  start = 0;
  end = 0;

  set(data: Uint8Array, start: number, end: number): this {
    this.data = data, this.start = start, this.end = end;
    return this;
  }
}

export class PoolBuilder {
  #data: Uint8Array;
  #offsets = new Int32Array(16);
  #size = 0;

  constructor(expectedBytes = 64) {
    this.#data = new Uint8Array(expectedBytes);
  }

  get sizeBytes(): number {
    return this.#offsets[this.#size];
  }

  /** Returns the new entry's code, or -1 if `text` has half a surrogate pair, which UTF-8 cannot hold. */
  addText(text: string): number {
    const start = this.#reserve(text.length);
    if (text.length <= 48) {
      // Short ASCII is most of all text, and copying it here is quicker than a call into the encoder.
      const data = this.#data;
      let bits = 0;
      for (let i = 0; i < text.length; i++) bits |= data[start + i] = text.charCodeAt(i);
      if (bits < 0x80) return this.#close(start, text.length);
    }
    if (!text.isWellFormed()) return -1;
    this.#reserve(text.length * 3);
    return this.#close(start, encoder.encodeInto(text, this.#data.subarray(start)).written);
  }

  addBytes(bytes: Uint8Array): number {
    const start = this.#reserve(bytes.length);
    this.#data.set(bytes, start);
    return this.#close(start, bytes.length);
  }

  addSlice({ data, start, end }: Utf8Slice): number {
    const at = this.#reserve(end - start);
    copyBytes(data, start, end, this.#data, at);
    return this.#close(at, end - start);
  }

  finish(): Pool {
    const offsets = this.#offsets.subarray(0, this.#size + 1);
    return { data: this.#data.subarray(0, this.sizeBytes), offsets, form: "unknown" };
  }

  #reserve(bytes: number): number {
    const start = this.#offsets[this.#size] + LENGTH_BYTES;
    if (start + bytes > this.#data.length) this.#data = grown(this.#data, start + bytes);
    return start;
  }

  #close(start: number, length: number): number {
    const data = this.#data;
    data[start - 4] = length;
    data[start - 3] = length >> 8;
    data[start - 2] = length >> 16;
    data[start - 1] = length >> 24;
    if (this.#size + 2 > this.#offsets.length) this.#offsets = grown(this.#offsets, this.#size + 2);
    this.#offsets[++this.#size] = start + length;
    return this.#size - 1;
  }
}
