/** A deletion vector's payload: row numbers as a portable 64-bit Roaring bitmap, little-endian. */
import { viewOf } from "../columnar/byte_pool.ts";

const MAGIC = 1681511377;
const COOKIE_NO_RUNS = 12346;
const COOKIE_RUNS = 12347;
const MAX_ARRAY_VALUES = 4096;
const BITMAP_BYTES = 8192;

/** `rows` is ascending and not empty. A file has under 2^31 rows, so they all fall in the first bucket. */
export function encodeRows(rows: Int32Array): Uint8Array {
  const containers: Int32Array[] = [];
  for (let start = 0, end = 1; start < rows.length; start = end++) {
    while (end < rows.length && rows[end] >> 16 === rows[start] >> 16) end++;
    containers.push(rows.subarray(start, end));
  }
  const sizeOf = ({ length }: Int32Array) => length > MAX_ARRAY_VALUES ? BITMAP_BYTES : length * 2;
  const bitmapAt = 16;
  const count = containers.length;
  let at = bitmapAt + 8 + count * 8;
  const bytes = new Uint8Array(containers.reduce((sum, container) => sum + sizeOf(container), at));
  const view = viewOf(bytes);
  view.setUint32(0, MAGIC, true);
  view.setUint32(4, 1, true);
  view.setUint32(bitmapAt, COOKIE_NO_RUNS, true);
  view.setUint32(bitmapAt + 4, count, true);
  for (const [index, values] of containers.entries()) {
    view.setUint16(bitmapAt + 8 + index * 4, values[0] >> 16, true);
    view.setUint16(bitmapAt + 10 + index * 4, values.length - 1, true);
    view.setUint32(bitmapAt + 8 + (count + index) * 4, at - bitmapAt, true);
    for (let i = 0; i < values.length; i++) {
      if (values.length > MAX_ARRAY_VALUES) bytes[at + ((values[i] & 0xffff) >> 3)] |= 1 << (values[i] & 7);
      else view.setUint16(at + i * 2, values[i], true);
    }
    at += sizeOf(values);
  }
  return bytes;
}

/** Throws a RangeError unless `bytes` holds exactly `cardinality` ascending rows. */
export function decodeRows(bytes: Uint8Array, cardinality: number): Int32Array {
  const view = viewOf(bytes);
  let at = 0;
  let count = 0;
  const uint16 = () => view.getUint16((at += 2) - 2, true);
  const uint32 = () => view.getUint32((at += 4) - 4, true);
  // The log's count is not trusted with an allocation until the bitmap has borne it out.
  let rows = new Int32Array(0);
  const add = (row: number) => {
    if (count === cardinality || row <= (count > 0 ? rows[count - 1] : -1)) throw new RangeError("its rows are wrong");
    rows[count++] = row;
  };
  const checkCount = (found: number) => {
    if (found !== cardinality) throw new RangeError(`it marks ${found} rows where the log says ${cardinality}`);
  };
  if (uint32() !== MAGIC) throw new RangeError("it is not a portable Roaring bitmap");
  const buckets = uint32() + uint32();
  if (buckets > 1 || (buckets === 1 && uint32() !== 0)) throw new RangeError("it marks a row beyond 2^32");
  if (buckets === 1) {
    const cookie = uint32();
    const hasRuns = (cookie & 0xffff) === COOKIE_RUNS;
    if (!hasRuns && cookie !== COOKIE_NO_RUNS) throw new RangeError("it is not a Roaring bitmap");
    const containers = hasRuns ? (cookie >>> 16) + 1 : uint32();
    const runFlagsAt = at;
    const headersAt = at += hasRuns ? Math.ceil(containers / 8) : 0;
    at += containers * (!hasRuns || containers >= 4 ? 8 : 4);
    const sizeOf = (index: number) => view.getUint16(headersAt + index * 4 + 2, true) + 1;
    let declared = 0;
    for (let index = 0; index < containers; index++) declared += sizeOf(index);
    checkCount(declared);
    rows = new Int32Array(cardinality);
    for (let index = 0; index < containers; index++) {
      const base = view.getUint16(headersAt + index * 4, true) << 16;
      const size = sizeOf(index);
      if (hasRuns && bytes[runFlagsAt + (index >> 3)] >> (index & 7) & 1) {
        for (let runs = uint16(); runs > 0; runs--) {
          for (let value = uint16(), last = value + uint16(); value <= last; value++) add(base + value);
        }
      } else if (size > MAX_ARRAY_VALUES) {
        for (let value = 0; value < 65536; value++) if (bytes[at + (value >> 3)] >> (value & 7) & 1) add(base + value);
        at += BITMAP_BYTES;
      } else for (let i = 0; i < size; i++) add(base + uint16());
    }
  }
  checkCount(count);
  return rows;
}
