/**
 * Chooses dictionary or PLAIN encoding for each string column, and rebuilds its in-memory dictionary so that those
 * bytes are the file's page as they stand.
 *
 * A column gets dictionary encoding if enough of its values repeat, or if PLAIN would copy long shared values many
 * times. Finding the repeats takes a hash of every string, so a large column is sampled first. The choice is kept in
 * the dictionary's `form`, also when the file is read back, so a rewrite hashes no string.
 */
import { rowRange } from "../batch.ts";
import { type Dictionary, dictionarySize, gatherEntries } from "../dictionary.ts";
import { type BytesColumn, type Column, copyColumn, countNulls, dropUnusedEntries, mapBytes } from "../column.ts";
import { isConstant } from "../compare.ts";
import { findDistinctEntries } from "../distinct.ts";
import { mix } from "../hash.ts";
import { countsBefore, findFlaggedRows, takeWords } from "../kernels.ts";

/** Indices are packed with at most 24 bits, and other readers hold a whole dictionary in memory. */
const MAX_DICTIONARY_ENTRIES = 1 << 24;
export const MAX_DICTIONARY_BYTES = 32 << 20;
/** A dictionary must have fewer entries than this share of the values. */
const MAX_DISTINCT_SHARE = 0.9;
/** A large one is not even tried if a sample gives it this share. It would save a few percent, in three times as long. */
const MAX_SAMPLED_SHARE = 0.62;
/** Of a dictionary with this many entries, one in `SAMPLE_STEP` is looked at first. */
const MIN_SAMPLED_ENTRIES = 1 << 14;
const SAMPLE_STEP = 8;

/**
 * The same values, in other dictionaries. A `distinct` one has just the entries in use. A `plain` one has an entry for
 * each row that is not null, in their order. The result may share memory with `column`.
 */
export function layOut(column: Column): Column {
  return mapBytes(column, layOutBytes);
}

/** As `layOut`, but its strings share no memory with `column`. */
export function layOutCopy(column: Column): Column {
  return mapBytes(column, (strings) => {
    const result = layOutBytes(strings);
    return result.dictionary.offsets === strings.dictionary.offsets ? copyColumn(result) as BytesColumn : result;
  });
}

function layOutBytes(column: BytesColumn): BytesColumn {
  const present = column.length - countNulls(column);
  if (present > 1 && isConstant(column)) {
    const dictionary = gatherEntries(column.dictionary, column.indices.subarray(0, 1), "distinct");
    return replaceDictionary(column, { indices: new Int32Array(column.length), dictionary });
  }
  // PLAIN copies the value of every row, so rows that share long entries need a dictionary, however large it is.
  let plainBytes: number | undefined;
  const plainIsMuchLarger = ({ data }: Dictionary) => {
    plainBytes ??= sumEntrySizes(column.dictionary.offsets, takePresentIndices(column));
    return plainBytes > 2 * data.length;
  };
  if (present === 0 || (column.dictionary.form === "plain" && !plainIsMuchLarger(column.dictionary))) {
    return toPlain(column);
  }
  const limit = present * MAX_DISTINCT_SHARE;
  const trimmed = dropUnusedEntries(column);
  let { dictionary, indices } = trimmed;
  if (dictionary.form !== "distinct") {
    const isMostlyDistinct = dictionarySize(dictionary) - estimateDuplicates(dictionary) >= present * MAX_SAMPLED_SHARE;
    if (isMostlyDistinct && !plainIsMuchLarger(dictionary)) return toPlain(trimmed);
    ({ dictionary, indices } = deduplicate(dictionary, indices));
  }
  const isWorthwhile = (dictionarySize(dictionary) < limit && dictionary.data.length <= MAX_DICTIONARY_BYTES) ||
    plainIsMuchLarger(dictionary);
  return isWorthwhile && dictionarySize(dictionary) <= MAX_DICTIONARY_ENTRIES
    ? replaceDictionary(column, { indices, dictionary })
    : toPlain(trimmed);
}

/** Whether the rows that are not null have the entries one each, from the first to the last. */
function usesEveryEntryInOrder({ indices, valid, dictionary }: BytesColumn): boolean {
  let next = 0;
  for (let row = 0; row < indices.length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    if (indices[row] !== next) return false;
    next++;
  }
  return next === dictionarySize(dictionary);
}

function takePresentIndices({ indices, valid }: BytesColumn): Int32Array {
  return valid ? takeWords(indices, 1, findFlaggedRows(valid)) : indices;
}

function sumEntrySizes(offsets: Int32Array, indices: Int32Array): number {
  let bytes = 0;
  for (let row = 0; row < indices.length; row++) bytes += offsets[indices[row] + 1] - offsets[indices[row]];
  return bytes;
}

function toPlain(column: BytesColumn): BytesColumn {
  const { valid, length } = column;
  if (usesEveryEntryInOrder(column)) {
    const { offsets } = column.dictionary;
    const data = column.dictionary.data.subarray(0, offsets.at(-1));
    return replaceDictionary(column, { indices: column.indices, dictionary: { data, offsets, form: "plain" } });
  }
  const indices = valid ? countsBefore(valid, true) : rowRange(0, length);
  return replaceDictionary(column, {
    indices,
    dictionary: gatherEntries(column.dictionary, takePresentIndices(column), "plain"),
  });
}

/**
 * Spelt out, since a spread would give columns another hidden class, and compiled code that has seen one is dropped.
 */
function replaceDictionary(
  { length, valid }: BytesColumn,
  { indices, dictionary }: Pick<BytesColumn, "indices" | "dictionary">,
): BytesColumn {
  return { shape: "bytes", length, valid, indices, dictionary };
}

/**
 * About how many entries repeat an earlier one, and rather too many than too few. It saves hashing the whole of a
 * column of unique values. Two equal entries are both in the sample with the square of the chance that one is.
 */
function estimateDuplicates(dictionary: Dictionary): number {
  if (dictionarySize(dictionary) < MIN_SAMPLED_ENTRIES) return Infinity;
  const sample = sampleIndices(dictionarySize(dictionary));
  const { firsts } = findDistinctEntries(gatherEntries(dictionary, sample, "unknown"));
  return (sample.length - firsts.length) * SAMPLE_STEP ** 2;
}

/**
 * One in `SAMPLE_STEP` of the indices below `limit`, picked by hash: a fixed step would miss repeats among neighbours.
 */
function sampleIndices(limit: number): Int32Array {
  const taken = new Uint8Array(limit);
  for (let code = 0; code < limit; code++) taken[code] = Number((mix(0, code) >>> 8) % SAMPLE_STEP === 0);
  return findFlaggedRows(taken);
}

function deduplicate(dictionary: Dictionary, indices: Int32Array): { dictionary: Dictionary; indices: Int32Array } {
  const { firsts, groupOf } = findDistinctEntries(dictionary);
  if (firsts.length === dictionarySize(dictionary)) return { dictionary: { ...dictionary, form: "distinct" }, indices };
  return { dictionary: gatherEntries(dictionary, firsts, "distinct"), indices: takeWords(groupOf, 1, indices) };
}
