/**
 * A deletion vector's payload: row numbers as a portable 64-bit Roaring bitmap. All numbers are little-endian.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#deletion-vector-format
 * https://github.com/RoaringBitmap/RoaringFormatSpec
 *
 * After Delta's magic number come a count of buckets and, for each, the high 32 bits of its rows and a 32-bit bitmap. A
 * file has under 2^31 rows, so only bucket 0 is used.
 *
 * A 32-bit bitmap keeps the rows that share their high 16 bits, the key, in one container. Its parts are:
 * 1. The cookie header: the number of containers and, if any is a run container, a flag for each.
 * 2. The descriptive header: each container's key, and its cardinality less one.
 * 3. The offset header: where each container starts. A small bitmap with run containers has none.
 * 4. The containers, with the low 16 bits as an array, a bitset or runs. silt reads all three, and writes no runs.
 */
import { viewOf } from "../columnar/dictionary.ts";

const MAGIC = 1681511377;
const SERIAL_COOKIE_NO_RUNCONTAINER = 12346;
const SERIAL_COOKIE = 12347;
/** With run containers, a bitmap has an offset header only from this many containers on. */
const NO_OFFSET_THRESHOLD = 4;
const MAX_ARRAY_VALUES = 4096;
const BITSET_BYTES = 8192;
/** The size of one container's entry in the descriptive header, and in the offset header. */
const ENTRY_BYTES = 4;
/** Where bucket 0's bitmap starts: after the magic number, the 64-bit count of buckets, and the bucket's key. */
const BITMAP_AT = 16;

/** `rows` is ascending and not empty. */
export function encodeRows(rows: Int32Array): Uint8Array {
  const containers = splitByKey(rows);
  const sizeOf = ({ length }: Int32Array) => length > MAX_ARRAY_VALUES ? BITSET_BYTES : length * 2;
  const descriptionsAt = BITMAP_AT + 8;
  const offsetsAt = descriptionsAt + containers.length * ENTRY_BYTES;
  let at = offsetsAt + containers.length * ENTRY_BYTES;
  const bytes = new Uint8Array(containers.reduce((sum, container) => sum + sizeOf(container), at));
  const view = viewOf(bytes);
  view.setUint32(0, MAGIC, true);
  view.setBigUint64(4, 1n, true);
  view.setUint32(BITMAP_AT, SERIAL_COOKIE_NO_RUNCONTAINER, true);
  view.setUint32(BITMAP_AT + 4, containers.length, true);
  for (const [index, values] of containers.entries()) {
    view.setUint16(descriptionsAt + index * ENTRY_BYTES, values[0] >> 16, true);
    view.setUint16(descriptionsAt + index * ENTRY_BYTES + 2, values.length - 1, true);
    view.setUint32(offsetsAt + index * ENTRY_BYTES, at - BITMAP_AT, true);
    for (let i = 0; i < values.length; i++) {
      const low = values[i] & 0xffff;
      if (values.length > MAX_ARRAY_VALUES) bytes[at + (low >> 3)] |= 1 << (low & 7);
      else view.setUint16(at + i * 2, low, true);
    }
    at += sizeOf(values);
  }
  return bytes;
}

function splitByKey(rows: Int32Array): Int32Array[] {
  const containers: Int32Array[] = [];
  let start = 0;
  while (start < rows.length) {
    const key = rows[start] >> 16;
    let end = start + 1;
    while (end < rows.length && (rows[end] >> 16) === key) end++;
    containers.push(rows.subarray(start, end));
    start = end;
  }
  return containers;
}

/** Reads numbers one after another. A read past the end throws a RangeError. */
class ByteReader {
  at = 0;
  readonly #view: DataView;

  constructor(private readonly bytes: Uint8Array) {
    this.#view = viewOf(bytes);
  }

  uint16(): number {
    this.at += 2;
    return this.#view.getUint16(this.at - 2, true);
  }

  uint32(): number {
    this.at += 4;
    return this.#view.getUint32(this.at - 4, true);
  }

  /** Whether a bit is set in the bitset that starts at the byte `start`. Bits past the end are not. */
  hasBit(start: number, bit: number): boolean {
    return ((this.bytes[start + (bit >> 3)] >> (bit & 7)) & 1) === 1;
  }
}

interface Container {
  readonly key: number;
  readonly cardinality: number;
  readonly hasRuns: boolean;
}

/** Throws a RangeError unless `bytes` holds exactly `cardinality` ascending rows. */
export function decodeRows(bytes: Uint8Array, cardinality: number): Int32Array {
  const checkCount = (found: number) => {
    if (found !== cardinality) throw new RangeError(`it marks ${found} rows where the log says ${cardinality}`);
  };
  const reader = new ByteReader(bytes);
  if (reader.uint32() !== MAGIC) throw new RangeError("it is not a portable Roaring bitmap");
  // The sum of the count's two halves is enough to tell none, one and more.
  const buckets = reader.uint32() + reader.uint32();
  if (buckets > 1 || (buckets === 1 && reader.uint32() !== 0)) throw new RangeError("it marks a row beyond 2^32");
  const containers = buckets === 1 ? readHeaders(reader) : [];
  // The log's count is not trusted with an allocation until the headers agree with it.
  checkCount(containers.reduce((sum, container) => sum + container.cardinality, 0));

  const rows = new Int32Array(cardinality);
  let count = 0;
  const add = (row: number) => {
    const previous = count > 0 ? rows[count - 1] : -1;
    if (count === cardinality || row <= previous) throw new RangeError("its rows are wrong");
    rows[count++] = row;
  };
  for (const container of containers) readContainer(reader, container, add);
  checkCount(count);
  return rows;
}

/** Reads a 32-bit bitmap's headers, and leaves `reader` at its first container. */
function readHeaders(reader: ByteReader): Container[] {
  const cookie = reader.uint32();
  const hasRunFlags = (cookie & 0xffff) === SERIAL_COOKIE;
  if (!hasRunFlags && cookie !== SERIAL_COOKIE_NO_RUNCONTAINER) throw new RangeError("it is not a Roaring bitmap");
  const count = hasRunFlags ? (cookie >>> 16) + 1 : reader.uint32();
  const runFlagsAt = reader.at;
  if (hasRunFlags) reader.at += Math.ceil(count / 8);
  const containers: Container[] = [];
  for (let index = 0; index < count; index++) {
    const key = reader.uint16();
    const cardinality = reader.uint16() + 1;
    containers.push({ key, cardinality, hasRuns: hasRunFlags && reader.hasBit(runFlagsAt, index) });
  }
  // The containers are read in order, so their offsets are not needed.
  if (!hasRunFlags || count >= NO_OFFSET_THRESHOLD) reader.at += count * ENTRY_BYTES;
  return containers;
}

function readContainer(reader: ByteReader, { key, cardinality, hasRuns }: Container, add: (row: number) => void): void {
  const base = key << 16;
  if (hasRuns) {
    for (let runs = reader.uint16(); runs > 0; runs--) {
      const first = reader.uint16();
      const last = first + reader.uint16();
      for (let low = first; low <= last; low++) add(base + low);
    }
  } else if (cardinality > MAX_ARRAY_VALUES) {
    for (let low = 0; low < BITSET_BYTES * 8; low++) if (reader.hasBit(reader.at, low)) add(base + low);
    reader.at += BITSET_BYTES;
  } else {
    for (let i = 0; i < cardinality; i++) add(base + reader.uint16());
  }
}
