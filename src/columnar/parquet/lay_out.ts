/**
 * Chooses dictionary or PLAIN encoding for each string column, and rebuilds its in-memory dictionary so that those
 * bytes are the file's page as they stand.
 *
 * A column gets dictionary encoding if enough of its values repeat, or if PLAIN would copy long shared values many
 * times. Finding the repeats takes a hash of every string, so a large column is sampled first. The choice is kept in
 * the dictionary's `form`, also when the file is read back, so a rewrite hashes no string.
 */
import { rowRange } from "../batch.ts";
import { compareEntries, gatherEntries, type Pool, poolSize } from "../dictionary.ts";
import { type BytesColumn, type Column, countNulls, mapBytes, trimPool } from "../column.ts";
import { isConstant } from "../compare.ts";
import { groupHashes } from "../groups.ts";
import { hashEntries, mix } from "../hash.ts";
import { countsBefore, flaggedRows, takeWords } from "../kernels.ts";

/** Indices are packed with at most 24 bits, and other readers hold a whole dictionary in memory. */
const MAX_DICTIONARY_ENTRIES = 1 << 24;
export const MAX_DICTIONARY_BYTES = 32 << 20;
/** A dictionary must have fewer entries than this share of the values. */
const MAX_DISTINCT_SHARE = 0.9;
/** Of a dictionary with this many entries, one in `SAMPLE_STEP` is looked at first. */
const MIN_SAMPLED_ENTRIES = 1 << 14;
const SAMPLE_STEP = 8;

/**
 * The same values, in new dictionaries. A `distinct` one has just the entries in use. A `plain` one has an entry for
 * each row that is not null, in their order.
 */
export function laidOut(column: Column): Column {
  return mapBytes(column, (each) => tryDictionaryEncoding(each) ?? toPlain(each));
}

function tryDictionaryEncoding(column: BytesColumn): BytesColumn | null {
  const present = column.length - countNulls(column);
  if (present > 1 && isConstant(column)) {
    const pool = gatherEntries(column.pool, column.codes.subarray(0, 1), "distinct");
    return replaceDictionary(column, { codes: new Int32Array(column.length), pool });
  }
  // PLAIN copies the value of every row, so rows that share long entries need a dictionary, however large it is.
  let plainBytes: number | undefined;
  const plainIsMuchLarger = ({ data }: Pool) => {
    plainBytes ??= sumEntrySizes(column.pool.offsets, takePresentIndices(column));
    return plainBytes > 2 * data.length;
  };
  if (present === 0 || (column.pool.form === "plain" && !plainIsMuchLarger(column.pool))) return null;
  const limit = present * MAX_DISTINCT_SHARE;
  let { pool, codes } = trimPool(column);
  if (pool.form !== "distinct") {
    if (poolSize(pool) - estimateDuplicates(pool) >= limit && !plainIsMuchLarger(pool)) return null;
    ({ pool, codes } = deduplicate(pool, codes));
  }
  const isWorthwhile = (poolSize(pool) < limit && pool.data.length <= MAX_DICTIONARY_BYTES) || plainIsMuchLarger(pool);
  return isWorthwhile && poolSize(pool) <= MAX_DICTIONARY_ENTRIES ? replaceDictionary(column, { codes, pool }) : null;
}

function takePresentIndices({ codes, valid }: BytesColumn): Int32Array {
  return valid ? takeWords(codes, 1, flaggedRows(valid)) : codes;
}

function sumEntrySizes(offsets: Int32Array, codes: Int32Array): number {
  let bytes = 0;
  for (let row = 0; row < codes.length; row++) bytes += offsets[codes[row] + 1] - offsets[codes[row]];
  return bytes;
}

function toPlain(column: BytesColumn): BytesColumn {
  const { valid, length } = column;
  const codes = valid ? countsBefore(valid, true) : rowRange(0, length);
  return replaceDictionary(column, { codes, pool: gatherEntries(column.pool, takePresentIndices(column), "plain") });
}

/**
 * Spelt out, since a spread would give columns another hidden class, and compiled code that has seen one is dropped.
 */
function replaceDictionary(
  { length, valid }: BytesColumn,
  { codes, pool }: Pick<BytesColumn, "codes" | "pool">,
): BytesColumn {
  return { shape: "bytes", length, valid, codes, pool };
}

/**
 * About how many entries repeat an earlier one, and rather too many than too few. It saves hashing the whole of a
 * column of unique values. Two equal entries are both in the sample with the square of the chance that one is.
 */
function estimateDuplicates(pool: Pool): number {
  if (poolSize(pool) < MIN_SAMPLED_ENTRIES) return Infinity;
  const sample = sampleIndices(poolSize(pool));
  const { firsts } = groupEntries(gatherEntries(pool, sample, "unknown"));
  return (sample.length - firsts.length) * SAMPLE_STEP ** 2;
}

/**
 * One in `SAMPLE_STEP` of the indices below `limit`, picked by hash: a fixed step would miss repeats among neighbours.
 */
function sampleIndices(limit: number): Int32Array {
  const taken = new Uint8Array(limit);
  for (let code = 0; code < limit; code++) taken[code] = Number((mix(0, code) >>> 8) % SAMPLE_STEP === 0);
  return flaggedRows(taken);
}

function deduplicate(pool: Pool, codes: Int32Array): { pool: Pool; codes: Int32Array } {
  const { firsts, groupOf } = groupEntries(pool);
  if (firsts.length === poolSize(pool)) return { pool: { ...pool, form: "distinct" }, codes };
  return { pool: gatherEntries(pool, firsts, "distinct"), codes: takeWords(groupOf, 1, codes) };
}

/** The first entry with each value, and for every entry its place among those. */
function groupEntries(pool: Pool): { firsts: Int32Array; groupOf: Int32Array } {
  return groupHashes(hashEntries(pool, 0), (a, b) => compareEntries(pool, a, pool, b));
}
