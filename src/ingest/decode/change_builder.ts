/**
 * Decides what changes each record makes, and collects them and the dead letters as a chunk of the batch.
 *
 * A change is a key, an order and any number of rows. Without a key each row is a change of its own. With one, the
 * rows of a record that share a key and an order are one change, and a removal is a change with no rows.
 */
import { BatchBuilder, describeValue, isRecord } from "../../columnar/builder.ts";
import { LENGTH_BYTES, Utf8Slice } from "../../columnar/dictionary.ts";
import { isNull } from "../../columnar/column.ts";
import { type Field, field, findField, indexOfField } from "../../columnar/schema.ts";
import { toJson } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { FlatReader } from "../../formats/json/flat.ts";
import { partitionName } from "../../log/paths.ts";
import { isRemoval } from "../../pipelines/pipeline.ts";
import { DELETED_COLUMN, isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { ChangeBuffer } from "./change_buffer.ts";
import type { RecordContext } from "./record_context.ts";
import { FAILURE_FIELDS } from "../dead_letters/schema.ts";
import type { DecodedChunk, Tombstone } from "./chunk.ts";
import type { DecodeConfig } from "./config.ts";
import type { Collector, Failure } from "./record_processor.ts";

type CastRow = Record<string, unknown>;

export interface Casts {
  /** A row under the names and in the types of the columns. */
  row(output: unknown): CastRow;
  /** Likewise, for the key and the order alone. */
  keyAndOrder(output: unknown): CastRow;
  /** The key that the context's tombstone deletes. */
  tombstone(): Pick<Tombstone, "readAsKey" | "problem" | "namesColumns">;
}

export interface BuilderOptions {
  readonly config: DecodeConfig;
  readonly fields: readonly Field[];
  readonly casts: Casts;
  /** Whether a JSON message is a row as it stands, with no transform in between. */
  readonly verbatim: boolean;
}

const CHUNK_BYTES = 8 << 20;
const DEAD_LETTER_COLUMNS = [...FAILURE_FIELDS, field("message", "integer"), field("change", "integer")];
/** A folder's name is surely short enough if its column's name and value have no more UTF-16 units or bytes than this. */
const SURELY_SHORT = 27;
/** The flat-JSON fast path is given up once it has declined this many more messages than it took. */
const MAX_DECLINES = 32;

export class ChangeBuilder implements Collector {
  #changes!: ChangeBuffer;
  #deadLetters!: BatchBuilder;
  #tombstones: Tombstone[] = [];
  #records = 0;
  #recognized = false;
  #failedRetractions = 0;
  /** Where the message began. `#changesBefore` is -1 if that was in an earlier chunk. */
  #changesBefore = -1;
  #deadLettersBefore = 0;
  #recordsBefore = 0;
  #sinceSizeCheck = 0;
  #flat: FlatReader | null;
  #declines = 0;

  readonly #keyed: boolean;
  /** Those of the key and order columns that are not lineage, and their indexes: -1 for one that has no type yet. */
  readonly #keyAndOrderNames: readonly string[];
  readonly #keyAndOrderIndexes: readonly number[];
  readonly #orderName: string | undefined;
  readonly #lineageKeys: readonly number[];
  readonly #textPartitions: readonly number[];
  readonly #untypedPartition: string | undefined;

  constructor(private readonly context: RecordContext, private readonly options: BuilderOptions) {
    const { config: { settings: { key, orderBy, partitionBy, softDelete } }, fields, verbatim } = options;
    const spelt = (name: string) => findField(fields, name)?.name ?? name;
    const names = [...key, ...orderBy === undefined ? [] : [orderBy]];
    this.#keyed = key.length > 0;
    this.#keyAndOrderNames = [...new Set(names.filter((name) => !isLineage(name)).map(spelt))];
    this.#keyAndOrderIndexes = this.#keyAndOrderNames.map((name) => indexOfField(fields, name));
    this.#orderName = orderBy === undefined || key.includes(orderBy) ? undefined : spelt(orderBy);
    this.#lineageKeys = names.filter((name) => isLineage(name) && name !== "_offset").map((name) =>
      indexOfField(LINEAGE_FIELDS, name)
    );
    this.#textPartitions = partitionBy.map((name) => indexOfField(fields, name)).filter((index) =>
      fields[index]?.type.kind === "string"
    );
    this.#untypedPartition = partitionBy.find((name) => !isLineage(name) && !findField(fields, name));
    const simple = verbatim && !softDelete && !context.split.retract && this.#untypedPartition === undefined;
    this.#flat = simple && fields.every(({ nullable }) => nullable) ? new FlatReader(fields) : null;
    this.#reset();
  }

  /** Sizes are added up only now and then, since messages may be tiny. */
  get isFull(): boolean {
    if (this.context.split.content.kind !== "files" && this.context.record < 16 && ++this.#sinceSizeCheck < 256) {
      return false;
    }
    this.#sinceSizeCheck = 0;
    return this.#changes.sizeBytes + this.#deadLetters.sizeBytes >= CHUNK_BYTES;
  }

  beginMessage(): void {
    this.#changesBefore = this.#changes.length;
    this.#deadLettersBefore = this.#deadLetters.length;
    this.#recordsBefore = this.#records;
  }

  undoMessage(): boolean {
    if (this.#changesBefore < 0) return false;
    this.#changes.truncate(this.#changesBefore);
    this.#deadLetters.truncate(this.#deadLettersBefore);
    this.#records = this.#recordsBefore;
    return true;
  }

  takeFlatJson(): boolean {
    const flat = this.#flat;
    const { context } = this;
    const { content } = context.split;
    if (!flat || content.kind !== "messages" || isNull(content.values, context.message)) return false;
    const { data, offsets } = content.values.dictionary;
    const code = content.values.indices[context.message];
    if (!flat.read(data, offsets[code] + LENGTH_BYTES, offsets[code + 1]) || !this.#isPlainRow(flat.values)) {
      if (++this.#declines > MAX_DECLINES) this.#flat = null;
      return false;
    }
    this.#declines--;
    context.record++;
    this.#changes.rows.appendValues(flat.values);
    this.#changes.close();
    this.#records++;
    return true;
  }

  take(outputs: readonly unknown[], lenient: boolean): void {
    const before = this.#changes.length;
    try {
      if (this.#keyed) this.#takeKeyed(outputs, lenient);
      else for (const output of outputs) this.#takeUnkeyed(output);
    } catch (error) {
      this.#changes.truncate(before);
      throw error;
    }
    this.#records++;
  }

  tombstone(): void {
    const keyIndexes = this.#keyAndOrderIndexes.filter((_, at) => this.#keyAndOrderNames[at] !== this.#orderName);
    // Without a key there is nothing to delete, and nor is there before the key's type is known.
    if (!this.#keyed || keyIndexes.includes(-1)) return;
    const { context } = this;
    if (context.key === null) throw new SiltError("input", "a tombstone with no key cannot say what to delete");
    const { message, lineage, rawHeaders: headers } = context;
    this.#tombstones.push({
      ...this.options.casts.tombstone(),
      change: this.#changes.length,
      message,
      lineage,
      headers,
    });
    this.#records++;
  }

  fail({ reason, whole, value, path, recognized }: Failure): void {
    const { context } = this;
    // A row that became a dead letter was never stored, so there is nothing to retract.
    if (context.split.retract) {
      this.#failedRetractions++;
      return;
    }
    if (whole) context.record = 0;
    this.#recognized ||= recognized ?? false;
    this.#deadLetters.append({
      ...context.lineage,
      record: whole ? null : context.record,
      reason: reason.slice(0, 2000).toWellFormed(),
      value,
      headers: context.rawHeaders,
      row_type: context.rowType,
      path,
      message: context.message,
      change: this.#changes.length,
    });
  }

  /** Gives what has been collected, and starts anew. */
  finish(): DecodedChunk {
    const records = this.#records;
    const usable = records > 0 || this.#recognized;
    const chunk = {
      fields: this.options.fields,
      messages: this.#changes.messages(),
      changes: this.#changes.finish(),
      deadLetters: this.#deadLetters.finish(),
      tombstones: this.#tombstones,
      records,
      usable,
      failedRetractions: this.#failedRetractions,
    };
    this.#reset();
    return chunk;
  }

  #reset(): void {
    const { fields } = this.options;
    this.#changes = new ChangeBuffer(this.context, {
      fields,
      keyFields: this.#keyAndOrderIndexes.flatMap((index) => fields[index] ?? []),
    });
    this.#deadLetters = new BatchBuilder(DEAD_LETTER_COLUMNS);
    this.#tombstones = [];
    this.#records = 0;
    this.#failedRetractions = 0;
    this.#changesBefore = -1;
  }

  /** Whether the row surely passes the checks below. If in doubt, the slow way makes them and words the error. */
  #isPlainRow(values: readonly unknown[]): boolean {
    for (const index of this.#keyAndOrderIndexes) {
      if (index < 0 || values[index] === undefined || values[index] === null) return false;
    }
    for (const index of this.#textPartitions) {
      const value = values[index];
      if (
        value instanceof Utf8Slice && value.end - value.start + this.options.fields[index].name.length > SURELY_SHORT
      ) return false;
    }
    return this.#nullLineageKey() === undefined;
  }

  #takeUnkeyed(output: unknown): void {
    if (isRemoval(output)) throw new SiltError("input", "remove() needs a pipeline with a key");
    this.#addRow(this.#cast(output));
    this.#changes.close();
  }

  /** Between removals, the rows of a record that share a key and an order are one change. */
  #takeKeyed(outputs: readonly unknown[], lenient: boolean): void {
    let rows: CastRow[] = [];
    for (const output of outputs) {
      if (!isRemoval(output)) {
        rows.push(this.#cast(output));
        continue;
      }
      this.#addGroups(rows);
      rows = [];
      this.#addRemoval(output.row, lenient);
    }
    this.#addGroups(rows);
  }

  #addGroups(rows: readonly CastRow[]): void {
    if (rows.length === 0) return;
    const names = this.#keyAndOrderNames;
    if (rows.length === 1 || names.every((name) => rows.every((row) => row[name] === rows[0][name]))) {
      return this.#addGroup(rows);
    }
    for (const group of Map.groupBy(rows, (row) => toJson(names.map((name) => row[name]))).values()) {
      this.#addGroup(group);
    }
  }

  #addGroup(rows: readonly CastRow[]): void {
    const changes = this.#changes;
    const { retract } = this.context.split;
    const { softDelete } = this.options.config.settings;
    this.#checkKeyAndOrder(rows[0], false);
    // A retraction's rows are built too, since one that does not fit was never stored.
    for (const row of rows) {
      this.#addRow(softDelete ? { ...row, [DELETED_COLUMN]: retract || row[DELETED_COLUMN] === true } : row);
    }
    if (retract && !softDelete) {
      changes.truncate(changes.length);
      this.#addDeletedKey(rows[0]);
    }
    changes.close();
  }

  #addRemoval(row: object, lenient: boolean): void {
    const { casts, config: { settings: { softDelete } } } = this.options;
    const { retract } = this.context.split;
    // The first record for a table may be a delete. Fitting it whole then brings the columns that its key needs.
    const cast = softDelete || this.#keyAndOrderIndexes.includes(-1) ? this.#cast(row) : casts.keyAndOrder(row);
    this.#checkKeyAndOrder(cast, lenient);
    if (softDelete && !retract) this.#addRow({ ...cast, [DELETED_COLUMN]: true });
    else this.#addDeletedKey(cast);
    this.#changes.close();
  }

  #cast(output: unknown): CastRow {
    if (isRecord(output)) return this.options.casts.row(output);
    throw new SiltError(
      "input",
      output instanceof Promise
        ? "a transform cannot be async"
        : `a row must be an object, not ${describeValue(output)}`,
    );
  }

  #checkKeyAndOrder(row: CastRow, lenient: boolean): void {
    for (const name of this.#keyAndOrderNames) {
      const isOrder = name === this.#orderName;
      if ((row[name] !== null && row[name] !== undefined) || (isOrder && lenient)) continue;
      const fields = Object.keys(row).filter((each) => row[each] !== null && row[each] !== undefined).slice(0, 20).join(
        ", ",
      );
      throw new SiltError(
        "input",
        `the ${isOrder ? "order" : "key"} column "${name}" is null or missing; the record has: ${fields}`,
      );
    }
    const index = this.#nullLineageKey();
    if (index !== undefined) {
      throw new SiltError("input", `the key or order column "${LINEAGE_FIELDS[index].name}" is null`);
    }
  }

  #nullLineageKey(): number | undefined {
    for (const index of this.#lineageKeys) {
      if (isNull(this.context.split.lineage.columns[index], this.context.message)) return index;
    }
  }

  #addDeletedKey(row: CastRow): void {
    const { deletedKeys } = this.#changes;
    deletedKeys.appendValues(deletedKeys.fields.map(({ name }) => row[name]));
  }

  #addRow(row: CastRow): void {
    if (this.#untypedPartition !== undefined) {
      throw new SiltError(
        "input",
        `no record has a value for the partition column "${this.#untypedPartition}"; check its name, or declare its type`,
      );
    }
    for (const index of this.#textPartitions) {
      const { name, nullable } = this.options.fields[index];
      const value = row[name];
      if (typeof value === "string" && value.length + name.length > SURELY_SHORT) partitionName(name, value);
      if (value === "" && !nullable) throw new SiltError("input", `the partition column "${name}" cannot be empty`);
    }
    this.#changes.rows.append(row);
  }
}
