/**
 * Chooses dictionary or PLAIN encoding for a leaf of strings or binaries.
 *
 * A column gets dictionary encoding if enough of its values repeat, or if PLAIN would copy long shared values many
 * times. Finding the repeats takes a hash of every string, so a large column is sampled first. The choice is kept in
 * the dictionary's `form`, also when the file is read back, so a rewrite hashes no string.
 */
import { type BytesColumn, dropUnusedEntries } from "../column.ts";
import { type Dictionary, DictionaryBuilder, dictionarySize, LENGTH_BYTES } from "../dictionary.ts";
import type { Arena, Span } from "./arena.ts";
import {
  copyEntries,
  type Entries,
  groupEntries,
  type Groups,
  listUsedEntries,
  numberEntries,
  sumEntrySizes,
} from "./entries.ts";
import { type Leaf, loadLiveValues } from "./shred.ts";
import { type EncodedValues, MAX_DICTIONARY_BYTES, MAX_DICTIONARY_ENTRIES } from "./write_values.ts";

/** A dictionary must have fewer entries than this share of the values. */
const MAX_DISTINCT_SHARE = 0.9;
/** A large one is not even tried if a sample gives it this share. It would save a few percent, in three times as long. */
const MAX_SAMPLED_SHARE = 0.62;
/** Of a dictionary with this many entries, one in `SAMPLE_STEP` is looked at first. */
const MIN_SAMPLED_ENTRIES = 1 << 14;
const SAMPLE_STEP = 8;

export interface EncodedStrings extends EncodedValues {
  /**
   * A copy of the column with the dictionary that is stored. A `distinct` one has just the entries in use. A `plain` one
   * has an entry for each row that is not null, in their order.
   */
  copyStored(): BytesColumn;
}

/** The leaf's values: for each, the index of an entry. */
interface Strings {
  readonly entries: Entries;
  readonly form: Dictionary["form"];
  readonly indices: Span;
}

export function encodeStrings(arena: Arena, { leaf, column }: { leaf: Leaf; column: BytesColumn }): EncodedStrings {
  const { kernels } = arena;
  const strings = loadStrings(arena, leaf, column);
  const { length } = strings.indices;
  const groups = length > 0 ? chooseDictionary(arena, strings) : null;
  const stored = copyEntries(arena, strings.entries, groups?.firsts ?? strings.indices);
  const indices = groups && { address: arena.allocate(4 * length), length };
  if (groups) kernels.gather(groups.groupOf, 4, strings.indices.address, length, indices!.address);
  const offsetOf = (entry: number) => arena.ints(stored.offsets + 4 * entry, 1)[0];
  const encodeRange = (start: number, end: number) => {
    return arena.bytes(stored.data + offsetOf(start), offsetOf(end) - offsetOf(start));
  };
  return {
    plain: { length: stored.size, sizeBytes: offsetOf(stored.size), encodeRange },
    indices,
    bounds: length > 0 && leaf.maxRepetitionLevel === 0 && leaf.type.kind === "string"
      ? findBounds(arena, stored)
      : null,
    copyStored() {
      const data = encodeRange(0, stored.size).slice();
      const offsets = arena.ints(stored.offsets, stored.size + 1).slice();
      const live = indices?.address ?? arena.countUp(length);
      const byRow = leaf.rows === null ? live : arena.fill(4 * column.length, 0);
      if (leaf.rows !== null) kernels.scatter(live, leaf.rows, length, byRow);
      return {
        shape: "bytes",
        length: column.length,
        valid: column.valid?.slice() ?? null,
        indices: arena.ints(byRow, column.length).slice(),
        dictionary: { data, offsets, form: indices ? "distinct" : "plain" },
      };
    },
  };
}

function loadStrings(arena: Arena, leaf: Leaf, column: BytesColumn): Strings {
  // The rows of each partition of a batch share its dictionary, which is not to be copied for each of them.
  const isSparse = dictionarySize(column.dictionary) > 4 * column.length;
  const { indices, dictionary } = isSparse ? dropUnusedEntries(column) : column;
  const size = dictionarySize(dictionary);
  const data = arena.load(dictionary.data.subarray(0, dictionary.offsets[size]));
  return {
    entries: { data, offsets: arena.load(dictionary.offsets), size },
    form: column.dictionary.form === "plain" ? "plain" : dictionary.form,
    indices: loadLiveValues(arena, leaf, { words: indices, stride: 1 }),
  };
}

/** Null for PLAIN. */
function chooseDictionary(arena: Arena, { entries, form, indices }: Strings): Groups | null {
  const used = listUsedEntries(arena, entries, indices);
  if (used.length === 1 && indices.length > 1) return numberEntries(arena, entries, used);
  // PLAIN copies the value of every row, so rows that share long entries need a dictionary, however large it is.
  const plainBytes = sumEntrySizes(arena, entries, indices);
  if (form !== "distinct" && plainBytes <= 2 * sumEntrySizes(arena, entries, used)) {
    if (form === "plain") return null;
    if (used.length - estimateDuplicates(arena, entries, used) >= indices.length * MAX_SAMPLED_SHARE) return null;
  }
  const groups = (form === "distinct" ? numberEntries : groupEntries)(arena, entries, used);
  const { firsts } = groups;
  const sizeBytes = sumEntrySizes(arena, entries, firsts);
  const hasRepeats = firsts.length < indices.length * MAX_DISTINCT_SHARE && sizeBytes <= MAX_DICTIONARY_BYTES;
  return (hasRepeats || plainBytes > 2 * sizeBytes) && firsts.length <= MAX_DICTIONARY_ENTRIES ? groups : null;
}

/**
 * About how many entries repeat an earlier one, and rather too many than too few. It saves hashing the whole of a
 * column of unique values. Two equal entries are both in the sample with the square of the chance that one is.
 */
function estimateDuplicates(arena: Arena, entries: Entries, list: Span): number {
  if (list.length < MIN_SAMPLED_ENTRIES) return Infinity;
  return arena.scoped(() => {
    const address = arena.allocate(4 * list.length);
    const length = arena.kernels.sampleEntries(list.address, list.length, SAMPLE_STEP, address);
    return (length - groupEntries(arena, entries, { address, length }).firsts.length) * SAMPLE_STEP ** 2;
  });
}

function findBounds(arena: Arena, { data, offsets, size }: Entries): BytesColumn {
  const found = arena.allocate(8);
  arena.kernels.findByteExtremes(data, offsets, size, found);
  const bounds = new DictionaryBuilder();
  for (const entry of arena.ints(found, 2)) {
    const [start, end] = arena.ints(offsets + 4 * entry, 2);
    bounds.addBytes(arena.bytes(data + start + LENGTH_BYTES, end - start - LENGTH_BYTES));
  }
  return { shape: "bytes", length: 2, valid: null, indices: Int32Array.of(0, 1), dictionary: bounds.finish() };
}
