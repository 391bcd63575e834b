import { batchBytes } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Field, sameType } from "../../columnar/schema.ts";
import type { AddFile } from "../../log/actions.ts";
import { type CacheLimit, hasRoom } from "./index_cache.ts";

const MAX_BYTES = 128 << 20;
/** Rows that this many merges have not asked for make room for others. */
const MAX_AGE_MERGES = 4;

/**
 * The decoded rows of files that a merge has just written, which the next is likely to rewrite. A file never changes,
 * so they cannot be wrong. Each entry is handed out once, because a worker takes its buffers.
 */
export class RowCache {
  readonly #entries = new Map<string, { rows: Batch; bytes: number; merge: number }>();
  #bytes = 0;
  #merge = 0;

  constructor(private readonly limit: CacheLimit = MAX_BYTES) {}

  get sizeBytes(): number {
    return this.#bytes;
  }

  /** `rows` must share no memory with anything else. When there is no room they are not kept. */
  keep(file: AddFile, rows: Batch): void {
    const bytes = batchBytes(rows);
    if (!hasRoom(this.limit, this.#bytes, bytes)) return;
    this.#entries.set(file.path, { rows, bytes, merge: this.#merge });
    this.#bytes += bytes;
  }

  /** All of the file's rows, if they are here with exactly these columns. */
  take(file: AddFile, fields: readonly Field[]): Batch | undefined {
    const rows = this.#entries.get(file.path)?.rows;
    this.#drop(file.path);
    const same = (each: Field, at: number) => each.name === fields[at].name && sameType(each.type, fields[at].type);
    return rows?.fields.length === fields.length && rows.fields.every(same) ? rows : undefined;
  }

  /** Called once for each merge. */
  age(): void {
    this.#merge++;
    for (const [path, { merge }] of this.#entries) if (this.#merge - merge > MAX_AGE_MERGES) this.#drop(path);
  }

  #drop(path: string): void {
    this.#bytes -= this.#entries.get(path)?.bytes ?? 0;
    this.#entries.delete(path);
  }
}
