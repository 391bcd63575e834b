/** Types the records of one split: gathers their evidence, infers the columns from all there is so far, and builds them. */
import { selectColumns } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Field, isSameSchema } from "../../columnar/schema.ts";
import type { Tape } from "../../formats/tape/tape.ts";
import { collectExactRows } from "../../pipelines/exact_rows.ts";
import { buildColumns, type Rejection } from "../../pipelines/typing/columns.ts";
import { type Evidence, mergeEvidence, NO_EVIDENCE } from "../../pipelines/typing/evidence.ts";
import { inferFields } from "../../pipelines/typing/inference.ts";
import { observeRecords } from "../../pipelines/typing/observer.ts";
import type { TypingRules } from "../../pipelines/typing/rules.ts";
import { findRespelledKeys, noticeRounding, refineEvidence } from "../../pipelines/typing/scrutiny.ts";
import { buildWithStated, evidenceOfFields } from "../../pipelines/typing/stated_columns.ts";

/** What a split is told of the batch's columns: what they are, or else the evidence of the splits before it. */
export type Typing =
  & { readonly rules: TypingRules }
  & ({ readonly fields: readonly Field[] } | { readonly evidence: Evidence });

export interface TypedRows {
  readonly rows: Batch;
  /** By row. */
  readonly rejections: ReadonlyMap<number, Rejection>;
  /** Of these records alone, or none if they add nothing to what the split knew. */
  readonly evidence: Evidence;
}

/** Records, and the columns that they need if none of them is rejected. */
export interface Observed {
  readonly records: Int32Array;
  /** A row for each record: the columns that it has besides its members on the tape. */
  readonly passed?: Batch;
  readonly evidence: Evidence;
  readonly fields: readonly Field[];
}

export class Typist {
  #evidence: Evidence;
  /** The last inference. Most chunks add nothing to the evidence. */
  #inferred: Pick<Observed, "evidence" | "fields"> | undefined;

  /** A field that `isRead` is false for gets no column, and only its name is evidence. */
  constructor(
    private readonly tape: Tape,
    private readonly typing: Typing,
    private readonly isRead?: (name: string) => boolean,
  ) {
    this.#evidence = "evidence" in typing ? typing.evidence : NO_EVIDENCE;
  }

  observe(records: Int32Array, given?: Batch): Observed {
    const { tape, typing, typing: { rules }, isRead } = this;
    const passed = given && isRead ? selectColumns(given, given.fields.map(({ name }) => name).filter(isRead)) : given;
    if ("fields" in typing) return { records, passed, evidence: NO_EVIDENCE, fields: typing.fields };
    const taped = refineEvidence(observeRecords(tape, records, rules.known), { tape, records, rules });
    const own = given && records.length > 0 ? mergeEvidence(evidenceOfFields(given.fields), taped, true) : taped;
    const evidence = isRead ? blankUnread(own, isRead) : own;
    const all = mergeEvidence(this.#evidence, evidence, true);
    if (this.#inferred?.evidence !== all) this.#inferred = { evidence: all, fields: inferFields(all, rules).fields };
    return { records, passed, evidence, fields: this.#inferred.fields };
  }

  /** For rows that a built-in pipeline gave as objects of exactly these columns. */
  buildExact({ records, fields, evidence }: Observed): TypedRows {
    return { rows: collectExactRows(this.tape, records, fields), rejections: new Map(), evidence };
  }

  /** A record that is rejected adds no column and widens none, so the others are observed again without it. */
  build(observed: Observed, isPartial: (row: number) => boolean): TypedRows {
    const { tape, typing: { rules } } = this;
    const { records, passed } = observed;
    const excluded = findRespelledKeys({ tape, records, rules });
    // Only the fields of `passed` are observed, so its rows need no filter.
    const observeRest = () => this.observe(records.filter((_, row) => !excluded.has(row)), passed);
    let { evidence, fields } = excluded.size > 0 ? observeRest() : observed;
    while (true) {
      const { rows, rejections } = passed
        ? buildWithStated(tape, records, { fields, rules, isPartial, passed })
        : buildColumns(tape, records, { fields, rules, isPartial });
      const excludedBefore = excluded.size;
      for (const [row, rejection] of rejections) {
        if (!rejection.isAmbiguous && !excluded.has(row)) excluded.set(row, rejection);
      }
      if (excluded.size > excludedBefore) {
        ({ evidence, fields } = observeRest());
        if (!isSameSchema(fields, rows.fields)) continue;
      }
      evidence = mergeEvidence(evidence, noticeRounding(rows, { tape, records, rules }), true);
      const before = this.#evidence;
      this.#evidence = mergeEvidence(before, evidence, true);
      if (this.#evidence === before) evidence = NO_EVIDENCE;
      return { rows, rejections: new Map([...rejections, ...excluded]), evidence };
    }
  }
}

function blankUnread(evidence: Evidence, isRead: (name: string) => boolean): Evidence {
  const members = [...evidence.members ?? []].map(([name, each]) => [name, isRead(name) ? each : NO_EVIDENCE] as const);
  return { ...evidence, members: new Map(members) };
}
