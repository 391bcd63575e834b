/** The keys or the values of a batch's messages, end to end in pages, from which a column is one copy for each page. */
import { type BytesColumn, toValidity } from "../../columnar/column.ts";
import {
  concatDictionaries,
  type Dictionary,
  DictionaryBuilder,
  ensureCapacity,
  entryBytes,
  LENGTH_BYTES,
} from "../../columnar/dictionary.ts";
import { addInto } from "../../columnar/kernels.ts";
import { giveBufferBack, takeBuffer } from "./spare_buffers.ts";

/** Each page is as large as all before it, within these limits. */
const PAGE_BYTES = { min: 1 << 10, max: 4 << 20 };

/** It has an entry for each of its rows, which is empty for a null. */
interface Page {
  readonly firstRow: number;
  readonly entries: DictionaryBuilder;
}

export class FieldStore {
  /** Of all entries. */
  sizeBytes = 0;
  readonly #pages: Page[] = [];
  #freeBytes = 0;
  #rows = 0;
  /** By row. -1 stands for null. */
  #lengths = new Int32Array(64);

  /** Copies the next row's bytes. A `length` of -1 stands for null. */
  add(view: DataView, start: number, length: number): void {
    const entrySize = LENGTH_BYTES + Math.max(0, length);
    if (entrySize > this.#freeBytes) {
      this.#freeBytes = Math.max(entrySize, PAGE_BYTES.min, Math.min(this.sizeBytes, PAGE_BYTES.max));
      this.#pages.push({ firstRow: this.#rows, entries: new DictionaryBuilder(takeBuffer(this.#freeBytes)) });
    }
    this.#pages[this.#pages.length - 1].entries.addRange(view, start, start + Math.max(0, length));
    this.#freeBytes -= entrySize;
    this.sizeBytes += entrySize;
    if (this.#rows === this.#lengths.length) this.#lengths = ensureCapacity(this.#lengths, this.#rows + 1);
    this.#lengths[this.#rows++] = length;
  }

  /** Lets its memory be used again. Nothing can be read afterwards, and what `get` gave becomes invalid. */
  release(): void {
    for (const { entries } of this.#pages.splice(0)) giveBufferBack(entries.finish().data);
  }

  lengthOf(row: number): number {
    return Math.max(0, this.#lengths[row]);
  }

  get(row: number): Uint8Array | null {
    if (this.#lengths[row] < 0) return null;
    const { firstRow, entries } = this.#pages.findLast((page) => page.firstRow <= row)!;
    return entryBytes(entries.finish(), row - firstRow);
  }

  /** A copy of the rows from `start` up to `end`. */
  column(start: number, end: number): BytesColumn {
    const length = end - start;
    const valid = new Uint8Array(length);
    const indices = new Int32Array(length);
    indexPresentRows(this.#lengths.subarray(start, end), valid, indices);
    const parts = this.#pages.flatMap(({ firstRow, entries }, index) => {
      const from = Math.max(start, firstRow);
      const to = Math.min(end, this.#pages[index + 1]?.firstRow ?? end);
      return from < to && valid.includes(1) ? [viewEntries(entries.finish(), from - firstRow, to - firstRow)] : [];
    });
    const dictionary = parts.length === 1 ? { ...parts[0], data: parts[0].data.slice() } : concatDictionaries(parts);
    return { shape: "bytes", length, valid: toValidity(valid), indices, dictionary };
  }
}

/** A bare loop, for the reason that columnar/kernels.ts gives. */
function indexPresentRows(lengths: Int32Array, valid: Uint8Array, indices: Int32Array): void {
  for (let row = 0; row < lengths.length; row++) {
    valid[row] = Number(lengths[row] >= 0);
    indices[row] = row * valid[row];
  }
}

function viewEntries({ data, offsets }: Dictionary, start: number, end: number): Dictionary {
  const base = offsets[start];
  const shifted = new Int32Array(end - start + 1);
  addInto(offsets.subarray(start, end + 1), -base, shifted);
  return { data: data.subarray(base, offsets[end]), offsets: shifted, form: "unknown" };
}
