/** Collects what records become as changes in columns, and their failures as dead letters. */
import { withColumns } from "../columnar/batch.ts";
import { BatchBuilder, describeValue, isRecord } from "../columnar/builder.ts";
import { type Batch, type Column, type FixedColumn, take, trimmed } from "../columnar/column.ts";
import { writeSafeLong } from "../columnar/scalars.ts";
import { type Field, field, findField } from "../columnar/schema.ts";
import { toJson } from "../columnar/values.ts";
import { SiltError } from "../errors.ts";
import { partitionName } from "../log/paths.ts";
import { isRemoval } from "../pipelines/pipeline.ts";
import { type Changes, upserts } from "../table/changes.ts";
import { isLineage, LINEAGE_FIELDS } from "../table/lineage.ts";
import type { Cursor } from "./cursor.ts";
import { FAILURE_FIELDS } from "./letter_schema.ts";
import type { Recipe } from "./plan.ts";
import type { Collector, Failure } from "./walk.ts";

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
}

export interface Fitters {
  /** A row under the names and in the types of the columns. */
  row(output: unknown): Fitted;
  /** Likewise, for the key and the order alone. */
  head(output: unknown): Fitted;
  /** The key that the cursor's tombstone deletes. */
  tombstone(): object;
}

const PART_BYTES = 8 << 20;
const LETTER_COLUMNS = [...FAILURE_FIELDS, field("message", "integer")];

export class PartBuilder implements Collector {
  #rows!: BatchBuilder;
  /** The key and order of each change. */
  #heads!: BatchBuilder;
  #letters!: BatchBuilder;
  /** For each change: its message, its record's number if that is its `_offset`, and the end of its rows. */
  #messages: number[] = [];
  #numbers: number[] = [];
  #ends: number[] = [];
  #records = 0;
  #recognized = false;
  /** Where the message began, or -1 if that was in an earlier part. */
  #markedChanges = -1;
  #markedLetters = 0;
  #markedRecords = 0;
  #sinceLook = 0;

  readonly #keyed: boolean;
  /** Those of the key and order columns that are not lineage, under their names in `fields` if they are there yet. */
  readonly #headNames: readonly string[];
  readonly #orderName: string | undefined;
  readonly #lineageKeys: readonly number[];
  readonly #textPartitions: readonly Field[];
  readonly #untypedPartition: string | undefined;

  constructor(
    private readonly cursor: Cursor,
    private readonly options: { readonly recipe: Recipe; readonly fields: readonly Field[]; readonly fit: Fitters },
  ) {
    const { recipe: { key, orderBy, partitionBy }, fields } = options;
    const spelt = (name: string) => findField(fields, name)?.name ?? name;
    const names = [...key, ...orderBy === undefined ? [] : [orderBy]];
    this.#keyed = key.length > 0;
    this.#headNames = [...new Set(names.filter((name) => !isLineage(name)).map(spelt))];
    this.#orderName = orderBy === undefined || key.includes(orderBy) ? undefined : spelt(orderBy);
    this.#lineageKeys = names.filter((name) => isLineage(name) && name !== "_offset").map((name) =>
      LINEAGE_FIELDS.findIndex((each) => each.name === name)
    );
    this.#textPartitions = partitionBy.flatMap((name) => findField(fields, name) ?? []).filter(({ type }) =>
      type.kind === "string"
    );
    this.#untypedPartition = partitionBy.find((name) => !isLineage(name) && !findField(fields, name));
    this.#restart();
  }

  /** Sizes are added up only now and then, since messages may be tiny. */
  get isFull(): boolean {
    if (this.cursor.job.content.kind !== "files" && this.cursor.record < 16 && ++this.#sinceLook < 256) return false;
    this.#sinceLook = 0;
    return this.#rows.sizeBytes + this.#heads.sizeBytes + this.#letters.sizeBytes >= PART_BYTES;
  }

  beginMessage(): void {
    this.#markedChanges = this.#ends.length;
    this.#markedLetters = this.#letters.length;
    this.#markedRecords = this.#records;
  }

  undoMessage(): boolean {
    if (this.#markedChanges < 0) return false;
    this.#truncate(this.#markedChanges);
    this.#letters.truncate(this.#markedLetters);
    this.#records = this.#markedRecords;
    return true;
  }

  take(outputs: readonly unknown[], lenient: boolean): void {
    const before = this.#ends.length;
    try {
      if (this.#keyed) this.#takeKeyed(outputs, lenient);
      else for (const output of outputs) this.#takeUnkeyed(output);
    } catch (error) {
      this.#truncate(before);
      throw error;
    }
    this.#records++;
  }

  tombstone(): void {
    // Without a key there is nothing to delete, and nor is there before the key's type is known.
    const { fit, fields } = this.options;
    if (!this.#keyed || this.#headNames.some((name) => name !== this.#orderName && !findField(fields, name))) return;
    const before = this.#ends.length;
    try {
      this.#addRemoval(
        this.#headNames.length > Number(this.#headNames.includes(this.#orderName!)) ? fit.tombstone() : {},
        true,
      );
    } catch (error) {
      this.#truncate(before);
      throw error;
    }
    this.#records++;
  }

  fail({ reason, whole, value, path, recognized }: Failure): void {
    const { cursor } = this;
    // A row that was a dead letter when it came gave nothing to take back when it goes.
    if (cursor.job.retract) return;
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
    const { retract, lineage } = this.cursor.job;
    const count = this.#ends.length;
    const bounds = new Int32Array(count + 1);
    bounds.set(this.#ends, 1);
    const messages = Int32Array.from(this.#messages);
    // A part is given away while the job goes on, so it must not share the job's pools.
    const origins = lineage.columns.map((column) => trimmed(take(column, messages)));
    origins[2] = numbered(origins[2] as FixedColumn, this.#numbers);
    const stored = this.#rows.finish();
    const oneEach = stored.length === count && bounds.every((end, change) => end === change);
    const changeOf = new Int32Array(oneEach ? 0 : stored.length);
    if (!oneEach) {
      for (let change = 0; change < count; change++) changeOf.fill(change, bounds[change], bounds[change + 1]);
    }
    const rows = withColumns(
      stored,
      LINEAGE_FIELDS,
      oneEach ? origins : origins.map((column) => take(column, changeOf)),
    );
    const changes = oneEach
      ? upserts(rows)
      : { heads: withColumns(this.#heads.finish(), LINEAGE_FIELDS, origins), bounds, rows };
    const part: Part = {
      fields: this.options.fields,
      changes: { ...changes, retracts: new Uint8Array(count).fill(Number(retract)) },
      letters: this.#letters.finish(),
      records: this.#records,
      usable: this.#records > 0 || this.#recognized,
    };
    this.#restart();
    return part;
  }

  #restart(): void {
    const { fields } = this.options;
    this.#rows = new BatchBuilder(fields);
    this.#heads = new BatchBuilder(
      fields.filter(({ name }) => this.#headNames.includes(name)).map((each) => ({ ...each, nullable: true })),
    );
    this.#letters = new BatchBuilder(LETTER_COLUMNS);
    this.#messages = [], this.#numbers = [], this.#ends = [];
    this.#records = 0;
    this.#markedChanges = -1;
  }

  #truncate(changes: number): void {
    this.#rows.truncate(changes === 0 ? 0 : this.#ends[changes - 1]);
    if (this.#keyed) this.#heads.truncate(changes);
    this.#messages.length = this.#numbers.length = this.#ends.length = changes;
  }

  #takeUnkeyed(output: unknown): void {
    if (isRemoval(output)) throw new SiltError("input", "remove() needs a pipeline with a key");
    this.#addRow(this.#fitted(output));
    this.#closeChange();
  }

  /** The rows of a record that share a key and an order are one change. */
  #takeKeyed(outputs: readonly unknown[], lenient: boolean): void {
    if (outputs.length === 1 && !isRemoval(outputs[0])) return this.#addGroup([this.#fitted(outputs[0])]);
    const groups = new Map<string, Fitted[]>();
    const flush = () => {
      for (const group of groups.values()) this.#addGroup(group);
      groups.clear();
    };
    let last: Fitted[] | undefined;
    for (const output of outputs) {
      if (isRemoval(output)) {
        flush();
        last = undefined;
        this.#addRemoval(output.row, lenient);
        continue;
      }
      const row = this.#fitted(output);
      if (!last || this.#headNames.some((name) => row[name] !== last![0][name])) {
        const id = toJson(this.#headNames.map((name) => row[name]));
        groups.set(id, last = groups.get(id) ?? []);
      }
      last.push(row);
    }
    flush();
  }

  #addGroup(rows: readonly Fitted[]): void {
    const { retract } = this.cursor.job, { softDelete } = this.options.recipe;
    this.#addHead(rows[0], false);
    // A retraction's rows are built too, since one that does not fit was never stored.
    const start = this.#rows.length;
    for (const row of rows) this.#addRow(softDelete ? { ...row, _deleted: retract || row._deleted === true } : row);
    if (retract && !softDelete) this.#rows.truncate(start);
    this.#closeChange();
  }

  #addRemoval(row: object, lenient: boolean): void {
    const { fit, recipe: { softDelete }, fields } = this.options;
    const { retract } = this.cursor.job;
    if (retract && !softDelete) return;
    // The first record for a table may be a delete. Fitting it whole then brings the columns that its key needs.
    const whole = softDelete || this.#headNames.some((name) => !findField(fields, name));
    const fitted = whole ? this.#fitted(row) : fit.head(row);
    this.#addHead(fitted, lenient);
    if (softDelete && !retract) this.#addRow({ ...fitted, _deleted: true });
    this.#closeChange();
  }

  #fitted(output: unknown): Fitted {
    if (isRecord(output)) return this.options.fit.row(output);
    const hint = output instanceof Promise
      ? "a transform cannot be async"
      : `a row must be an object, not ${describeValue(output)}`;
    throw new SiltError("input", hint);
  }

  #addHead(row: Fitted, lenient: boolean): void {
    const { cursor } = this;
    const head: Fitted = {};
    for (const name of this.#headNames) {
      const value = row[name], isOrder = name === this.#orderName;
      if (value !== null && value !== undefined) head[name] = value;
      else if (!(isOrder && lenient)) {
        const fields = Object.keys(row).filter((each) => row[each] !== null && row[each] !== undefined).slice(0, 20)
          .join(", ");
        throw new SiltError(
          "input",
          `the ${isOrder ? "order" : "key"} column "${name}" is null or missing; the record has: ${fields}`,
        );
      }
    }
    for (const index of this.#lineageKeys) {
      if (cursor.job.lineage.columns[index].valid?.[cursor.message] !== 0) continue;
      throw new SiltError("input", `the key or order column "${LINEAGE_FIELDS[index].name}" is null`);
    }
    this.#heads.append(head);
  }

  #addRow(row: Fitted): void {
    if (this.#untypedPartition !== undefined) {
      throw new SiltError(
        "input",
        `no record has a value for the partition column "${this.#untypedPartition}"; check its name, or declare its type`,
      );
    }
    for (const { name, nullable } of this.#textPartitions) {
      const value = row[name];
      if (typeof value === "string" && value.length + name.length > 27) partitionName(name, value);
      if (value === "" && !nullable) throw new SiltError("input", `the partition column "${name}" cannot be empty`);
    }
    this.#rows.append(row);
  }

  #closeChange(): void {
    const { cursor } = this;
    this.#messages.push(cursor.message);
    this.#numbers.push(cursor.numbersRecords ? cursor.record : 0);
    this.#ends.push(this.#rows.length);
  }
}

/** `offsets`, which is ours to change, with each record's number where it has one. */
function numbered(offsets: FixedColumn, numbers: readonly number[]): Column {
  const { valid, words } = offsets;
  if (!valid) return offsets;
  numbers.forEach((number, row) => number > 0 && (writeSafeLong(words, row, number), valid[row] = 1));
  return valid.includes(0) ? offsets : { ...offsets, valid: null };
}
