/**
 * The input schema of a query, as it comes to be known in the passes over one batch.
 *
 * A worker runs the query with the types that its own evidence gives. Unlike a stored value, a computed one cannot be
 * cast afterwards: `'#' || n` differs for a long and a double. So a pass in which any worker had other types than the
 * whole batch gives is stale, and is made again. That happens only when the batch brings a new field or a wider type.
 *
 * If the query cannot be bound to the batch's types, a few odd values may be to blame, such as `n/a` among numbers.
 * The types are then narrowed until it can, and those values' records become dead letters.
 */
import { emptyBatch, withColumns } from "../../columnar/batch.ts";
import { listPathNames, suggestPath } from "../../columnar/paths.ts";
import { type Field, findField, isSameSchema, sameType, typeName } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { withoutHollow } from "../../pipelines/typing/drift.ts";
import { type Evidence, mergeEvidence, NO_EVIDENCE, Seen } from "../../pipelines/typing/evidence.ts";
import { inferFields } from "../../pipelines/typing/inference.ts";
import { columnName, nameKey } from "../../pipelines/typing/names.ts";
import { listIdleEpochs, parseEpoch, type TypingRules } from "../../pipelines/typing/rules.ts";
import { bindQuery, INPUT_TABLE } from "../../sql/binding.ts";
import { withRowNumbers } from "../../sql/condition.ts";
import { Session, SqlError } from "../../sql/database.ts";
import { describeFlags } from "../../sql/evaluator.ts";
import { attachLookups, type Lookup } from "../../sql/lookup_tables.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import type { Plan } from "../plan/plan.ts";
import type { InputReport, QueryInput } from "./config.ts";
import { listGroupedColumns } from "./flags.ts";
import type { QueryPlan } from "./plan.ts";
import { DECLARED } from "./stored_schemas.ts";

/** What a run knows of its input between batches. */
export interface KnownInput {
  readonly fields: readonly Field[];
  /** In lower case, the fields that the query cannot take as a wider type. */
  readonly pinned: readonly string[];
  readonly isUntried: boolean;
}

/** The kinds of value that a field with several may be narrowed to. */
const KINDS = [Seen.Number, Seen.Date | Seen.Timestamp, Seen.Boolean, Seen.Nested];

/** Each pass but the last settles some type, so a batch needs two or three. */
const MAX_PASSES = 20;

export class InputSchema {
  isStale = false;
  readonly #query: QueryPlan;
  #evidence = NO_EVIDENCE;
  #passes = 0;
  /** The first of this pass. The others agree with it, or the pass is stale. */
  #report: InputReport | undefined;
  #lookups: readonly Lookup[] | undefined;
  readonly #guesses: string[] = [];

  constructor(private readonly plan: Plan, private known: KnownInput) {
    this.#query = plan.query!;
  }

  /** All the passes of a batch see the same versions of the lookups. */
  async beginPass(): Promise<void> {
    this.isStale = false;
    this.#report = undefined;
    this.#lookups ??= await Promise.all(this.plan.lookups.map((table) => table.readNewest()));
  }

  /** For the next split. */
  describe(): QueryInput {
    return {
      rules: this.#rulesFor(this.known),
      evidence: this.#evidence,
      lookups: this.#lookups!,
      isStale: this.isStale,
    };
  }

  add(report: InputReport): void {
    this.#evidence = mergeEvidence(this.#evidence, report.evidence, true);
    this.#report ??= report;
    const { fields } = inferFields(this.#evidence, this.#rulesFor(this.known));
    this.isStale ||= [report, this.#report].some((each) => !isSameSchema(sortByName(fields), sortByName(each.fields)));
  }

  /** Whether the batch must be decoded again. Throws a `usage` error if the query does not fit its input. */
  async needsAnotherPass(): Promise<boolean> {
    const bindError = this.#report?.bindError;
    if ((this.isStale || bindError !== undefined) && ++this.#passes >= MAX_PASSES) {
      throw new SiltError("usage", "the types of the query's input do not settle; declare them with --schema");
    }
    if (this.isStale || bindError === undefined) return this.isStale;
    const { fields } = this.#report!;
    for (const narrower of this.#listNarrower(fields)) {
      const narrowed = inferFields(this.#evidence, this.#rulesFor(narrower)).fields;
      if (isSameSchema(narrowed, fields) || !await this.#canBind(narrowed)) continue;
      for (
        const { name, type } of narrowed.filter((each) => !sameType(each.type, findField(fields, each.name)!.type))
      ) {
        this.#guesses.push(
          `the field "${name}" is read as ${typeName(type)}, which the query needs, though not all its values are`,
        );
      }
      this.known = narrower;
      this.#evidence = NO_EVIDENCE;
      return true;
    }
    const types = fields.slice(0, 20).map(({ name, type }) => `${name} ${typeName(type)}`).join(", ");
    throw new SiltError(
      "usage",
      `${describeFlags(this.#query.config.sql!)}: ${bindError} (the fields are ${types || "all null"}; ` +
        "CAST or --schema gives one another type)",
    );
  }

  /** After the last pass. Throws a `usage` error if an untried query names a field that no record has. */
  finish(): { known: KnownInput; guesses: readonly string[]; warnings: readonly string[] } {
    if (!this.#report) return { known: this.known, guesses: [], warnings: [] };
    const rules = this.#rulesFor(this.known);
    const inferred = inferFields(this.#evidence, rules);
    const fields = withoutHollow(inferred.fields);
    const known = { ...this.known, fields, isUntried: false };
    const absences = this.#listMissing().map((path) => this.#describeMissing(path, fields));
    // With a filter alone, the same is said of the table's columns.
    if (!this.#query.config.givesRows) return { known, guesses: this.#guesses, warnings: absences };
    const guesses = [...this.#guesses, ...inferred.guesses.filter((guess) => !this.#guesses.includes(guess))];
    return { known, guesses, warnings: [...absences, ...inferred.warnings, ...listIdleEpochs(rules, fields)] };
  }

  #rulesFor({ fields, pinned }: KnownInput): TypingRules {
    const { settings } = this.plan.config;
    const { sql, reads } = this.#query.config;
    // A field that a key or a group is made from is typed with the care that a key is.
    const keys = [...settings.key, ...settings.aggregate?.groupBy ?? []].map(nameKey);
    const renamed = sql?.items.filter(({ name, isBare }) => isBare && keys.includes(nameKey(name!))) ?? [];
    return {
      known: fields,
      declared: fields.filter((each) => each.metadata[DECLARED]).map(({ name }) => name.toLowerCase()),
      pinned,
      key: [...keys, ...renamed.flatMap(({ names }) => names)],
      epoch: parseEpoch(settings.epoch),
      notation: { decimalMark: settings.decimalMark, dateOrder: settings.dateOrder },
      unknown: reads ? "ignore" : "add",
    };
  }

  /** Ways to take fewer values than `fields` do: for each field alone, and then for all together. */
  *#listNarrower(fields: readonly Field[]): Iterable<KnownInput> {
    const { known } = this;
    for (const names of [...fields.map(({ name }) => [name]), fields.map(({ name }) => name)]) {
      const pinned = [...known.pinned, ...names.filter((name) => findField(known.fields, name)).map(nameKey)];
      yield { ...known, pinned };
      for (const kind of KINDS) {
        const inferred = withoutHollow(
          inferFields(keepKind(this.#evidence, kind), this.#rulesFor({ ...known, pinned })).fields,
        );
        const chosen = inferred.filter(({ name }) => names.includes(name));
        yield { ...known, pinned, fields: [...known.fields.filter(({ name }) => !names.includes(name)), ...chosen] };
      }
    }
  }

  async #canBind(fields: readonly Field[]): Promise<boolean> {
    using session = await Session.open();
    using _ = await attachLookups(session, this.#lookups!);
    const lineage = emptyBatch(LINEAGE_FIELDS);
    const records = withRowNumbers(withColumns(emptyBatch(fields), lineage.fields, lineage.columns));
    await session.load(INPUT_TABLE, records);
    try {
      await bindQuery(session, this.#query.config.sql!, records.fields);
      return true;
    } catch (error) {
      if (error instanceof SqlError) return false;
      throw error;
    }
  }

  #listMissing(): (readonly string[])[] {
    const { aggregate, select, derived } = this.plan.config.settings;
    const { fields, missing } = this.#report!;
    const grouped = aggregate && select === undefined && this.#query.config.givesRows
      ? listGroupedColumns(aggregate)
      : [];
    const absent = grouped.filter((name) => !findField(fields, name) && !derived?.some((each) => each.name === name));
    return [...missing, ...absent.map((name) => [name])];
  }

  #describeMissing(path: readonly string[], fields: readonly Field[]): string {
    const name = path.filter((each) => each !== "*").join(".");
    const last = path.at(-1)!;
    const members = path.length === 1 ? [...this.#evidence.members?.keys() ?? []] : listNestedNames(this.#evidence);
    if (members.some((each) => columnName(each).toLowerCase() === last.toLowerCase())) {
      return `the field "${name}" has only been null so far, so what is made from it has no column yet, unless it has a CAST`;
    }
    if (this.known.isUntried && last.includes(".") && !this.#query.config.sql?.names.includes(last.toLowerCase())) {
      throw new SiltError(
        "usage",
        `--group-by and --aggregate take top-level columns, so give ${name} a name in --select first`,
      );
    }
    const others = [...listPathNames(fields), ...members.map(columnName)];
    const hint = suggestPath(name, others) ?? suggestPath(last, others);
    const problem = `no record has had the field "${name}"${hint ? ` (${hint})` : ""}`;
    if (!this.known.isUntried || this.#query.config.sql?.optional.includes(last.toLowerCase())) {
      return `${problem}, so the query reads it as null`;
    }
    throw new SiltError(
      "usage",
      `${problem}; if it is only missing so far, declare it with --schema, or CAST it in the query`,
    );
  }
}

/** Workers meet the fields in different orders, which changes no value. */
function sortByName(fields: readonly Field[]): Field[] {
  return fields.toSorted((a, b) => a.name < b.name ? -1 : 1);
}

/** The evidence as if each place that has values of this kind had no others. */
function keepKind(evidence: Evidence, kind: number): Evidence {
  const { seen, members, elements } = evidence;
  return {
    ...evidence,
    seen: seen & kind ? seen & ~((Seen.Scalar | Seen.Nested) & ~kind) : seen,
    members: members && new Map([...members].map(([name, each]) => [name, keepKind(each, kind)])),
    elements: elements && keepKind(elements, kind),
  };
}

/** The names of the members of the records' members, at any depth. */
function listNestedNames(records: Evidence): string[] {
  const listNames = ({ members, elements }: Evidence): string[] => [
    ...members?.keys() ?? [],
    ...[...members?.values() ?? [], ...elements ? [elements] : []].flatMap(listNames),
  ];
  return [...records.members?.values() ?? []].flatMap(listNames);
}
