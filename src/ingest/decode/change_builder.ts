/** Decides what changes each record makes, and collects them and the dead letters as a part of the batch. */
import { BatchBuilder, describeValue, isRecord } from "../../columnar/builder.ts";
import { LENGTH_BYTES, Utf8Slice } from "../../columnar/byte_pool.ts";
import { type Batch, isNull } from "../../columnar/column.ts";
import { type Field, field, findField, indexOfField } from "../../columnar/schema.ts";
import { toJson } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { FlatReader } from "../../formats/json/flat.ts";
import { partitionName } from "../../log/paths.ts";
import { isRemoval } from "../../pipelines/pipeline.ts";
import type { Changes } from "../../table/merge/changes.ts";
import { isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { ChangeList } from "./change_buffer.ts";
import type { Cursor } from "./record_context.ts";
import { FAILURE_FIELDS } from "../dead_letters/schema.ts";
import type { Recipe } from "../plan/plan.ts";
import type { Collector, Failure } from "./record_processor.ts";

type Fitted = Record<string, unknown>;

/** Some of a batch, decoded. */
export interface Part {
  /** The columns of its rows, without lineage. */
  readonly fields: readonly Field[];
  readonly changes: Changes;
  /** `FAILURE_FIELDS`, and `message`: the index in its job of the message that failed. */
  readonly letters: Batch;
  readonly records: number;
  /** Whether any input was of the kind that the pipeline reads. */
  readonly usable: boolean;
  /** Records that were to be taken back, and that the pipeline cannot use. */
  readonly failedRetractions: number;
}

export interface Fitters {
  /** A row under the names and in the types of the columns. */
  row(output: unknown): Fitted;
  /** Likewise, for the key and the order alone. */
  head(output: unknown): Fitted;
  /** The key that the cursor's tombstone deletes. */
  tombstone(): object;
}

export interface PartOptions {
  readonly recipe: Recipe;
  readonly fields: readonly Field[];
  readonly fit: Fitters;
  /** Whether a JSON message is a row as it stands, with no transform in between. */
  readonly verbatim: boolean;
}

const PART_BYTES = 8 << 20;
const LETTER_COLUMNS = [...FAILURE_FIELDS, field("message", "integer")];
/** A folder's name is surely short enough if its column's name and value have no more UTF-16 units or bytes than this. */
const SURELY_SHORT = 27;
/** The quick way of reading is given up once it has declined this many more messages than it took. */
const MAX_DECLINES = 32;

export class PartBuilder implements Collector {
  #changes!: ChangeList;
  #letters!: BatchBuilder;
  #records = 0;
  #recognized = false;
  #failedRetractions = 0;
  /** Where the message began. `#markedChanges` is -1 if that was in an earlier part. */
  #markedChanges = -1;
  #markedLetters = 0;
  #markedRecords = 0;
  #sinceLook = 0;
  #flat: FlatReader | null;
  #declines = 0;

  readonly #keyed: boolean;
  /** Those of the key and order columns that are not lineage, and their indexes: -1 for one that has no type yet. */
  readonly #headNames: readonly string[];
  readonly #headIndexes: readonly number[];
  readonly #orderName: string | undefined;
  readonly #lineageKeys: readonly number[];
  readonly #textPartitions: readonly number[];
  readonly #untypedPartition: string | undefined;

  constructor(private readonly cursor: Cursor, private readonly options: PartOptions) {
    const { recipe: { key, orderBy, partitionBy, softDelete }, fields, verbatim } = options;
    const spelt = (name: string) => findField(fields, name)?.name ?? name;
    const names = [...key, ...orderBy === undefined ? [] : [orderBy]];
    this.#keyed = key.length > 0;
    this.#headNames = [...new Set(names.filter((name) => !isLineage(name)).map(spelt))];
    this.#headIndexes = this.#headNames.map((name) => indexOfField(fields, name));
    this.#orderName = orderBy === undefined || key.includes(orderBy) ? undefined : spelt(orderBy);
    this.#lineageKeys = names.filter((name) => isLineage(name) && name !== "_offset").map((name) =>
      indexOfField(LINEAGE_FIELDS, name)
    );
    this.#textPartitions = partitionBy.map((name) => indexOfField(fields, name)).filter((index) =>
      fields[index]?.type.kind === "string"
    );
    this.#untypedPartition = partitionBy.find((name) => !isLineage(name) && !findField(fields, name));
    const simple = verbatim && !softDelete && !cursor.job.retract && this.#untypedPartition === undefined;
    this.#flat = simple && fields.every(({ nullable }) => nullable) ? new FlatReader(fields) : null;
    this.#restart();
  }

  /** Sizes are added up only now and then, since messages may be tiny. */
  get isFull(): boolean {
    if (this.cursor.job.content.kind !== "files" && this.cursor.record < 16 && ++this.#sinceLook < 256) return false;
    this.#sinceLook = 0;
    return this.#changes.sizeBytes + this.#letters.sizeBytes >= PART_BYTES;
  }

  beginMessage(): void {
    this.#markedChanges = this.#changes.length;
    this.#markedLetters = this.#letters.length;
    this.#markedRecords = this.#records;
  }

  undoMessage(): boolean {
    if (this.#markedChanges < 0) return false;
    this.#changes.truncate(this.#markedChanges);
    this.#letters.truncate(this.#markedLetters);
    this.#records = this.#markedRecords;
    return true;
  }

  takeQuickly(): boolean {
    const flat = this.#flat;
    const { cursor } = this;
    const { content } = cursor.job;
    if (!flat || content.kind !== "messages" || isNull(content.values, cursor.message)) return false;
    const { data, offsets } = content.values.pool;
    const code = content.values.codes[cursor.message];
    if (!flat.read(data, offsets[code] + LENGTH_BYTES, offsets[code + 1]) || !this.#isPlainRow(flat.values)) {
      if (++this.#declines > MAX_DECLINES) this.#flat = null;
      return false;
    }
    this.#declines--;
    cursor.record++;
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
    const keyIndexes = this.#headIndexes.filter((_, at) => this.#headNames[at] !== this.#orderName);
    // Without a key there is nothing to delete, and nor is there before the key's type is known.
    if (!this.#keyed || keyIndexes.includes(-1)) return;
    this.#addRemoval(keyIndexes.length > 0 ? this.options.fit.tombstone() : {}, true);
    this.#records++;
  }

  fail({ reason, whole, value, path, recognized }: Failure): void {
    const { cursor } = this;
    // A row that was a dead letter when it came gave nothing to take back when it goes.
    if (cursor.job.retract) {
      this.#failedRetractions++;
      return;
    }
    if (whole) cursor.record = 0;
    this.#recognized ||= recognized ?? false;
    this.#letters.append({
      ...cursor.lineage,
      record: whole ? null : cursor.record,
      reason: reason.slice(0, 2000).toWellFormed(),
      value,
      headers: cursor.rawHeaders,
      row_type: cursor.rowType,
      path,
      message: cursor.message,
    });
  }

  /** Gives what has been collected, and starts anew. */
  finish(): Part {
    const records = this.#records;
    const usable = records > 0 || this.#recognized;
    const part = {
      fields: this.options.fields,
      changes: this.#changes.finish(),
      letters: this.#letters.finish(),
      records,
      usable,
      failedRetractions: this.#failedRetractions,
    };
    this.#restart();
    return part;
  }

  #restart(): void {
    const { fields } = this.options;
    this.#changes = new ChangeList(this.cursor, {
      fields,
      headFields: this.#headIndexes.flatMap((index) => fields[index] ?? []),
    });
    this.#letters = new BatchBuilder(LETTER_COLUMNS);
    this.#records = 0;
    this.#failedRetractions = 0;
    this.#markedChanges = -1;
  }

  /** Whether the row surely passes the checks below. If in doubt, the slow way makes them and words the error. */
  #isPlainRow(values: readonly unknown[]): boolean {
    for (const index of this.#headIndexes) {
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
    this.#addRow(this.#fitted(output));
    this.#changes.close();
  }

  /** Between removals, the rows of a record that share a key and an order are one change. */
  #takeKeyed(outputs: readonly unknown[], lenient: boolean): void {
    let rows: Fitted[] = [];
    for (const output of outputs) {
      if (!isRemoval(output)) {
        rows.push(this.#fitted(output));
        continue;
      }
      this.#addGroups(rows);
      rows = [];
      this.#addRemoval(output.row, lenient);
    }
    this.#addGroups(rows);
  }

  #addGroups(rows: readonly Fitted[]): void {
    if (rows.length === 0) return;
    const names = this.#headNames;
    if (rows.length === 1 || names.every((name) => rows.every((row) => row[name] === rows[0][name]))) {
      return this.#addGroup(rows);
    }
    for (const group of Map.groupBy(rows, (row) => toJson(names.map((name) => row[name]))).values()) {
      this.#addGroup(group);
    }
  }

  #addGroup(rows: readonly Fitted[]): void {
    const changes = this.#changes;
    const { retract } = this.cursor.job;
    const { softDelete } = this.options.recipe;
    this.#checkHead(rows[0], false);
    // A retraction's rows are built too, since one that does not fit was never stored.
    for (const row of rows) this.#addRow(softDelete ? { ...row, _deleted: retract || row._deleted === true } : row);
    if (retract && !softDelete) {
      changes.truncate(changes.length);
      this.#addBareHead(rows[0]);
    }
    changes.close();
  }

  #addRemoval(row: object, lenient: boolean): void {
    const { fit, recipe: { softDelete } } = this.options;
    const { retract } = this.cursor.job;
    if (retract && !softDelete) return;
    // The first record for a table may be a delete. Fitting it whole then brings the columns that its key needs.
    const fitted = softDelete || this.#headIndexes.includes(-1) ? this.#fitted(row) : fit.head(row);
    this.#checkHead(fitted, lenient);
    if (softDelete && !retract) this.#addRow({ ...fitted, _deleted: true });
    else this.#addBareHead(fitted);
    this.#changes.close();
  }

  #fitted(output: unknown): Fitted {
    if (isRecord(output)) return this.options.fit.row(output);
    throw new SiltError(
      "input",
      output instanceof Promise
        ? "a transform cannot be async"
        : `a row must be an object, not ${describeValue(output)}`,
    );
  }

  #checkHead(row: Fitted, lenient: boolean): void {
    for (const name of this.#headNames) {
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
      if (isNull(this.cursor.job.lineage.columns[index], this.cursor.message)) return index;
    }
  }

  #addBareHead(row: Fitted): void {
    const { bareHeads } = this.#changes;
    bareHeads.appendValues(bareHeads.fields.map(({ name }) => row[name]));
  }

  #addRow(row: Fitted): void {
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
