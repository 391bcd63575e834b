/**
 * Turns a buffer of tokenized records into chunks: types them, checks them, and sorts them into changes, tombstones and
 * dead letters. A record is one dead letter if any of its rows is unusable.
 */
import { rowRange } from "../../columnar/batch.ts";
import { BatchBuilder } from "../../columnar/builder.ts";
import { isNull } from "../../columnar/column.ts";
import { findUnequalRows } from "../../columnar/kernels.ts";
import { findPath } from "../../columnar/paths.ts";
import { countFields, type Field, field, findField, indexOfField } from "../../columnar/schema.ts";
import { ABSENT, Kind } from "../../formats/tape/tape.ts";
import type { Evidence } from "../../pipelines/typing/evidence.ts";
import { findMember } from "../../pipelines/typing/names.ts";
import { findDerived } from "../../table/derived/derivation.ts";
import { isLineage, LINEAGE_FIELDS, SOURCE_POSITION } from "../../table/lineage.ts";
import { orderColumns } from "../../table/merge/order.ts";
import { FAILURE_FIELDS } from "../dead_letters/schema.ts";
import type { ResolvedSettings } from "../plan/settings.ts";
import { ChangeBuilder } from "./change_builder.ts";
import { ChangeMarker } from "./change_marker.ts";
import type { DecodedChunk, Tombstone } from "./chunk.ts";
import type { DecodeConfig } from "./config.ts";
import type { LoadedPipeline } from "./pipeline_cache.ts";
import { Action, Entry, type Failure, type RecordBuffer, TOMBSTONE } from "./record_buffer.ts";
import { RecordContext } from "./record_context.ts";
import { checkRows, listComparedColumns } from "./row_checks.ts";
import type { Split } from "./split.ts";
import { applyTableRules } from "./table_rules.ts";
import { readTombstoneKeys } from "./tombstones.ts";
import { type Observed, type Typing, Typist } from "./typist.ts";

/** A chunk as a worker makes it. Its columns are those that the evidence so far gave, and may be hollow. */
export interface TypedChunk {
  readonly chunk: DecodedChunk;
  readonly evidence: Evidence;
  /** Key and partition columns that had no type, where that decided what became of a message. */
  readonly lacked: readonly string[];
}

export interface ChunkOptions {
  readonly split: Split;
  readonly settings: ResolvedSettings;
  readonly constraints: DecodeConfig["constraints"];
  readonly typing: Typing;
  readonly pipeline: LoadedPipeline;
  /** Whether each row is a single token, whose value is an object with exactly the columns. */
  readonly hasExactRows: boolean;
}

const DEAD_LETTER_COLUMNS = [...FAILURE_FIELDS, field("message", "integer"), field("change", "integer")];
/** Every row has a place in every column, so a chunk of many columns has few rows. */
const MAX_CHUNK_CELLS = 2 << 20;
const MAX_REASON_LENGTH = 2000;

export class ChunkBuilder {
  readonly #typist: Typist;
  /** Its own, since the records that it is asked about are behind the one being decoded. */
  readonly #context: RecordContext;
  /** The indexes of the lineage columns in the key or order that can be null. */
  readonly #lineageKeys: readonly number[];

  constructor(private readonly buffer: RecordBuffer, private readonly options: ChunkOptions) {
    const { split, typing, settings: { key, orderBy } } = options;
    this.#typist = new Typist(buffer.tape, typing);
    this.#context = new RecordContext(split);
    const lineage = [...key, ...orderColumns(orderBy)].filter((name) => isLineage(name) && name !== "_offset");
    this.#lineageKeys = lineage.map((name) => indexOfField(LINEAGE_FIELDS, name));
  }

  /** Empties the buffer. */
  *drain(): Iterable<TypedChunk> {
    const { buffer } = this;
    if (!this.options.hasExactRows) this.#trimRemovals();
    yield* this.#buildParts(0, buffer.length, 1);
    buffer.clear();
  }

  /** The entries from `start` up to `end` as `count` chunks, or more where they have very many columns. */
  *#buildParts(start: number, end: number, count: number): Iterable<TypedChunk> {
    const { buffer } = this;
    const size = Math.ceil((end - start) / Math.max(1, count));
    for (let from = start; from < end; from += size) {
      const to = Math.min(from + size, end);
      const records = buffer.tokens.slice(buffer.firstOutputOf(from), buffer.firstOutputOf(to));
      const observed = this.#typist.observe(records, buffer.takePassed(from, to));
      const cells = observed.records.length * countFields(observed.fields);
      if (cells <= MAX_CHUNK_CELLS || size === 1) yield this.#build(observed, from, to);
      else yield* this.#buildParts(from, to, Math.ceil(cells / MAX_CHUNK_CELLS));
    }
  }

  /**
   * A hard delete needs only its key and order, and nothing else in it may make it fail. But the first record for a
   * table may be a delete, which then brings the table's columns.
   */
  #trimRemovals(): void {
    const { tape, tokens, actions, outputCount } = this.buffer;
    const { settings, typing: { rules } } = this.options;
    const names = listComparedColumns(settings);
    if (settings.key.length === 0 || settings.softDelete || !names.every((name) => findField(rules.known, name))) {
      return;
    }
    const holders = names.map((name) => {
      const source = findDerived(settings.derived, name)?.source;
      return (source && findPath(rules.known, source)?.root.name) ?? name;
    });
    const kept = [...new Set([...holders, ...names, SOURCE_POSITION])];
    const keyCount = new Set(holders.slice(0, settings.key.length)).size;
    const trim = (output: number) => {
      const members = kept.map((name) => findMember(tape, tokens[output], name));
      // The whole record makes the better error.
      if (members.slice(0, keyCount).includes(ABSENT) && actions[output] === Action.Remove) return;
      tokens[output] = tape.open(Kind.Object);
      for (const member of members) if (member !== ABSENT) tape.copy(member, tape.keyIdOf(member));
      tape.close(tokens[output]);
    };
    findUnequalRows(actions.subarray(0, outputCount), Action.Write).forEach(trim);
  }

  /** The chunk of the entries from `start` up to `end`. */
  #build(observed: Observed, start: number, end: number): TypedChunk {
    const { buffer } = this;
    const { entries, others } = buffer;
    const { split, settings } = this.options;
    const firstOutput = buffer.firstOutputOf(start);
    const actions = buffer.actions.subarray(firstOutput, buffer.firstOutputOf(end));
    const { rows, evidence, problems } = this.#typeRows(observed, actions, firstOutput);
    const changes = new ChangeBuilder(rows, { split, settings, actions });
    const deadLetters = new BatchBuilder(DEAD_LETTER_COLUMNS);
    const tombstones: Pick<Tombstone, "change" | "message">[] = [];
    const truncates: Tombstone[] = [];
    const marker = new ChangeMarker(buffer, { ...this.options, fields: rows.fields, context: this.#context });
    const untypedKeys = settings.key.filter((name) => !isLineage(name) && !findField(rows.fields, name));
    const lacked = new Set(settings.partitionBy.filter((name) => rows.length > 0 && !findField(rows.fields, name)));
    const simple = problems.size === 0 && this.#lineageKeys.length === 0 && !marker.isNeeded
      ? changes.addSimpleRecords(entries.subarray(start * Entry.Words, end * Entry.Words), firstOutput)
      : 0;
    const counts = { records: simple, failedRetractions: 0, usable: false };
    let row = simple;
    // Not a loop, for the reason that columnar/kernels.ts gives.
    rowRange(start + simple, end).forEach((entry) => {
      const message = entries[entry * Entry.Words + Entry.Message];
      const number = entries[entry * Entry.Words + Entry.Number];
      const rowsEnd = entries[entry * Entry.Words + Entry.OutputsEnd] - firstOutput;
      const other = others.size > 0 ? others.get(entry) : undefined;
      const reason = other ? undefined : this.#findProblem(problems, message, row, rowsEnd);
      if (other === TOMBSTONE) {
        // There is nothing to delete before the key's type is known.
        if (untypedKeys.length === 0) tombstones.push({ change: changes.length, message });
        for (const name of untypedKeys) lacked.add(name);
      } else if (other && "position" in other) {
        truncates.push(marker.describeTruncate(entry, { ...other, change: changes.length }));
      } else if (other || reason !== undefined) {
        const failure = other ?? { reason: reason!, whole: false, value: buffer.rawOf(entry) };
        // A row that became a dead letter was never stored, so there is nothing to retract.
        if (split.retract) counts.failedRetractions++;
        else deadLetters.append({ ...this.#describeFailure(failure, message, number), change: changes.length });
        counts.usable ||= !split.retract && failure.recognized === true;
      } else {
        const first = changes.length;
        changes.addRecord(message, number, row, rowsEnd);
        for (let change = first; marker.isNeeded && change < changes.length; change++) {
          marker.add(change, { entry, output: firstOutput + changes.keyRowOf(change) });
        }
        counts.records++;
      }
      row = rowsEnd;
    });
    const records = counts.records + tombstones.length + truncates.length;
    const built = changes.finish();
    const chunk: DecodedChunk = {
      fields: rows.fields,
      changes: { ...built.changes, marks: marker.finish() },
      messages: built.messages,
      deadLetters: deadLetters.finish(),
      tombstones: [...this.#describeTombstones(tombstones, rows.fields), ...truncates]
        .sort((a, b) => a.message - b.message),
      records,
      usable: records > 0 || counts.usable,
      failedRetractions: counts.failedRetractions,
    };
    return { chunk, evidence, lacked: [...lacked] };
  }

  /** `problems` are by row. */
  #typeRows(observed: Observed, actions: Uint8Array, firstOutput: number) {
    const { tape } = this.buffer;
    const { settings } = this.options;
    const isPartial = (row: number) => actions[row] !== Action.Write && !settings.softDelete;
    const { rows: typed, rejections, evidence } = this.options.hasExactRows
      ? this.#typist.buildExact(observed)
      : this.#typist.build(observed, isPartial);
    const problems = new Map([...rejections].map(([row, { reason }]) => [row, reason]));
    const reject = (row: number, reason: string) => problems.has(row) || problems.set(row, reason);
    const rows = applyTableRules(typed, this.options.constraints, {
      reject: (row, reason) => isPartial(row) || reject(row, reason),
      isPartial: (row) =>
        settings.partialUpdate || Boolean(this.buffer.marks.get(firstOutput + row)?.unavailable?.length),
    });
    const checked = checkRows(rows, {
      settings,
      actions,
      namesIn(row) {
        const members = tape.partsOf(observed.records[row]).filter((member) => tape.kindOf(member) !== Kind.Null);
        const passed = observed.passed?.fields.filter((_, index) => !isNull(observed.passed!.columns[index], row));
        return [...members.map((member) => tape.keyOf(member)), ...passed ?? []].map(({ name }) => name);
      },
      isUnordered: (row) => this.buffer.marks.get(firstOutput + row)?.unordered === true,
      reject,
    });
    return { rows: checked, evidence, problems };
  }

  #findProblem(problems: ReadonlyMap<number, string>, message: number, start: number, end: number): string | undefined {
    for (let row = start; problems.size > 0 && row < end; row++) {
      if (problems.has(row)) return problems.get(row);
    }
    for (const index of this.#lineageKeys) {
      if (start === end || !isNull(this.options.split.lineage.columns[index], message)) continue;
      return `the key or order column "${LINEAGE_FIELDS[index].name}" is null`;
    }
  }

  #describeFailure({ reason, whole, value, path }: Failure, message: number, number: number): object {
    const context = this.#context;
    context.message = message;
    context.record = whole ? 0 : number;
    return {
      ...context.lineage,
      record: whole ? null : number,
      reason: reason.slice(0, MAX_REASON_LENGTH).toWellFormed(),
      value,
      headers: context.rawHeaders,
      row_type: this.buffer.stated?.rowType,
      path,
      message,
    };
  }

  #describeTombstones(places: readonly Pick<Tombstone, "change" | "message">[], fields: readonly Field[]): Tombstone[] {
    if (places.length === 0) return [];
    const { settings, pipeline, typing: { rules } } = this.options;
    const context = this.#context;
    context.record = 0;
    const described = places.map((place) => {
      context.message = place.message;
      return { ...place, lineage: context.lineage, headers: context.rawHeaders };
    });
    const keys = readTombstoneKeys(described.map(({ lineage }) => lineage._key as string), {
      tape: this.buffer.tape,
      columns: settings.key.filter((name) => !isLineage(name)).map((name) => findField(fields, name)!),
      rules,
      format: pipeline.format,
    });
    return described.map((each, index) => ({ ...each, ...keys[index] }));
  }
}
