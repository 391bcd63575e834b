/** Finds the large buffers in plain data, to give them to another thread or to free them. */

/** Smaller buffers are quicker to copy, and may be slices of a pool that others still use. */
const MIN_LARGE_BYTES = 65 << 10;

/** The typed arrays in `value`, at any depth of its objects and arrays. */
export function listArrays(value: unknown, found: ArrayBufferView[] = []): ArrayBufferView[] {
  if (typeof value !== "object" || value === null) return found;
  if (ArrayBuffer.isView(value)) found.push(value);
  else for (const inner of Array.isArray(value) ? value : Object.values(value)) listArrays(inner, found);
  return found;
}

/** Only the large ones. */
export function buffersOf(arrays: readonly ArrayBufferView[]): Set<ArrayBuffer> {
  const buffers = arrays.map(({ buffer }) => buffer as ArrayBuffer);
  return new Set(buffers.filter(({ byteLength }) => byteLength >= MIN_LARGE_BYTES));
}

export function buffersIn(value: unknown): Set<ArrayBuffer> {
  return buffersOf(listArrays(value));
}

/**
 * Frees the large buffers in `value` at once, but for those that are `kept`. The collector would take a long while, in
 * which each new buffer would come from the system at a page fault for every 4 kB.
 */
export function freeBuffers(value: unknown, kept?: ReadonlySet<ArrayBuffer>): void {
  for (const buffer of buffersIn(value)) if (!kept?.has(buffer)) buffer.transfer(0);
}
