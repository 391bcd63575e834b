/**
 * Runs a split's query on each buffer of records, and puts what it gives in place of the buffer's outputs. The chunk
 * builder then finds them as it would find those of a transform.
 *
 * Here a *record* is one of the buffer's outputs: what a transform or `--explode` has made of the input comes first.
 */
import { rowRange, rowsWhere, selectColumns, takeRows, withColumns } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type FixedColumn, take } from "../../columnar/column.ts";
import { indexOfField, isSameSchema } from "../../columnar/schema.ts";
import { toText, valueReader } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { nameKey } from "../../pipelines/typing/names.ts";
import { type Binding, bindQuery } from "../../sql/binding.ts";
import { withRowNumbers } from "../../sql/condition.ts";
import { withCopied, withoutCopied } from "../../sql/copied_columns.ts";
import { Session, SqlError } from "../../sql/database.ts";
import { describeFlags, type Evaluated, Evaluator, joinInOrder } from "../../sql/evaluator.ts";
import { attachLookups } from "../../sql/lookup_tables.ts";
import type { Query } from "../../sql/query.ts";
import { adoptColumns } from "../../sql/result_columns.ts";
import { withRecordNumbers } from "../decode/change_builder.ts";
import { Action, Entry, type RecordBuffer } from "../decode/record_buffer.ts";
import type { Split } from "../decode/split.ts";
import { Typist } from "../decode/typist.ts";
import type { ResolvedSettings } from "../plan/settings.ts";
import type { InputReport, QueryConfig, QueryInput } from "./config.ts";
import { describeFilterRisk, followUnavailable, runDeletes } from "./changes.ts";
import { refuseRetractions } from "./lookups.ts";
import { listEntries, replaceOutputs } from "./outputs.ts";

export interface StepOptions {
  readonly config: QueryConfig;
  readonly input: QueryInput;
  readonly split: Split;
  readonly settings: ResolvedSettings;
  readonly warn: (text: string) => void;
}

export class QueryStep implements Disposable {
  readonly #typist: Typist;
  readonly #resources = new DisposableStack();
  #engine: { readonly session: Session; readonly evaluator: Evaluator } | undefined;
  #bound: { readonly fields: Batch["fields"]; readonly binding: Binding } | undefined;

  constructor(private readonly buffer: RecordBuffer, private readonly options: StepOptions) {
    const { config: { reads }, input: { rules, evidence, lookups }, split } = options;
    if (split.retract && lookups.length > 0) throw refuseRetractions();
    this.#typist = new Typist(buffer.tape, { rules, evidence }, reads && ((name) => reads.includes(nameKey(name))));
  }

  /** Undefined if the buffer has no records. It is left empty if its chunks would be of no use. */
  async apply(): Promise<InputReport | undefined> {
    const { buffer, options: { config: { sql, givesRows }, input } } = this;
    if (buffer.outputCount === 0) return undefined;
    const { rows, rejections, evidence } = this.#typeRecords();
    const report: InputReport = { evidence, fields: rows.fields, missing: [] };
    const failures = new Map([...rejections].map(([record, { reason }]) => [record, reason]));
    if (input.isStale) {
      buffer.clear();
      return report;
    }
    if (!sql) {
      replaceOutputs(buffer, { sources: rowRange(0, rows.length), rows, failures });
      return report;
    }
    const records = withRowNumbers(this.#withLineage(withoutCopied(rows, sql), sql));
    const binding = await this.#bind(records, sql);
    if (binding instanceof SqlError) {
      buffer.clear();
      return { ...report, bindError: binding.message };
    }
    const result = await this.#evaluate(records, { binding, failures });
    const { sources } = result;
    const inputs = [...rows.fields, ...input.lookups.flatMap((lookup) => lookup.rows.fields)];
    const given = sql.select === undefined
      ? givesRows ? takeRows(rows, sources) : undefined
      : adoptColumns(withCopied(result, rows, sql), { query: sql, inputs, missing: binding.missing });
    followUnavailable(buffer, { query: sql, columns: binding.columns, failures });
    replaceOutputs(buffer, { sources, rows: given, failures, isDelete: given && this.#compileDeleteWhen(given) });
    const risk = describeFilterRisk(buffer, { query: sql, key: this.options.settings.key });
    if (risk) this.options.warn(risk);
    return { ...report, missing: binding.missing };
  }

  [Symbol.dispose](): void {
    this.#resources.dispose();
  }

  #typeRecords(): ReturnType<Typist["build"]> {
    const { buffer } = this;
    const observed = this.#typist.observe(
      buffer.tokens.slice(0, buffer.outputCount),
      buffer.takePassed(0, buffer.length),
    );
    return this.#typist.build(observed, (record) => buffer.actions[record] !== Action.Write);
  }

  /** Adds the lineage columns that the query names. */
  #withLineage(rows: Batch, { names }: Query): Batch {
    const { lineage, content } = this.options.split;
    const wanted = selectColumns(
      lineage,
      lineage.fields.map(({ name }) => name).filter((name) => names.includes(name)),
    );
    if (wanted.fields.length === 0) return rows;
    const entries = listEntries(this.buffer);
    const read = (word: Entry) => entries.map((entry) => this.buffer.entries[entry * Entry.Words + word]);
    const columns = wanted.columns.map((column, at) => {
      const taken = take(column, read(Entry.Message));
      const isNumber = wanted.fields[at].name === "_offset" && content.kind !== "rows";
      return isNumber ? withRecordNumbers(taken as FixedColumn, read(Entry.Number)) : taken;
    });
    return withColumns(rows, wanted.fields, columns);
  }

  async #bind(records: Batch, query: Query): Promise<Binding | SqlError> {
    if (!this.#engine) {
      const session = this.#resources.use(await Session.open());
      this.#resources.use(await attachLookups(session, this.options.input.lookups));
      this.#engine = { session, evaluator: new Evaluator(session, query) };
    }
    const { fields } = records;
    if (this.#bound && isSameSchema(this.#bound.fields, fields)) return this.#bound.binding;
    await this.#engine.evaluator.load(records);
    try {
      this.#bound = { fields, binding: await bindQuery(this.#engine.session, query, fields) };
      return this.#bound.binding;
    } catch (error) {
      if (error instanceof SqlError) return error;
      throw error;
    }
  }

  /** It skips the records that are among `failures`, and adds to those. */
  async #evaluate(
    records: Batch,
    { binding, failures }: { binding: Binding; failures: Map<number, string> },
  ): Promise<Evaluated> {
    const { actions } = this.buffer;
    const { config, settings } = this.options;
    const query = config.sql!;
    const { session, evaluator } = this.#engine!;
    const pick = (action: Action) => {
      const picked = rowsWhere(records.length, (record) => actions[record] === action && !failures.has(record));
      return picked.length === records.length ? records : takeRows(records, picked);
    };
    evaluator.failures.clear();
    try {
      const parts = [await evaluator.run(pick(Action.Write), binding.statement, binding)];
      for (const action of [Action.Remove, Action.RemoveMarked]) {
        if (!actions.subarray(0, records.length).includes(action)) continue;
        const { rows, sources } = await runDeletes(pick(action), {
          session,
          evaluator,
          query,
          binding,
          settings,
          action,
        });
        parts.push({ rows: conform(rows, parts[0].rows.fields), sources });
      }
      for (const [record, reason] of evaluator.failures) failures.set(record, reason);
      return joinInOrder(parts);
    } catch (error) {
      throw error instanceof SqlError ? new SiltError("usage", `${describeFlags(query)}: ${error.message}`) : error;
    }
  }

  #compileDeleteWhen(rows: Batch): ((row: number) => boolean) | undefined {
    const { config, settings } = this.options;
    if (!config.deletesByRow) return undefined;
    const [name, ...value] = settings.deleteWhen!.split("=");
    const at = indexOfField(rows.fields, name.trim());
    const { type } = rows.fields[at];
    const given = value.join("=").trim();
    const expected = type.kind === "boolean" ? given.toLowerCase() : given;
    const read = valueReader(type, rows.columns[at]);
    return (row) => read(row) !== null && toText(read(row)) === expected;
  }
}
