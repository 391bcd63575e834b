/** The columns of an aggregate's table. The helper columns, which start with an underscore, are a stored format. */
import {
  type DataType,
  decimalType,
  type Field,
  field,
  fieldNamed,
  findField,
  isNested,
  sameType,
  typeName,
} from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import type { Aggregate } from "../../pipelines/pipeline.ts";

/** The rows in a group. The group disappears when this comes to zero. */
export const GROUP_COUNT: Field = field("_count", "long");

export interface MeasureSchema {
  readonly kind: "count" | "sum" | "avg" | "min" | "max";
  /** Null for `count: "*"`. */
  readonly input: Field | null;
  readonly result: Field;
  /** Where its count of values and its sum are kept. Either may be the result itself. */
  readonly count?: Field;
  readonly sum?: Field;
}

export interface AggregateSchema {
  readonly groupBy: readonly Field[];
  readonly measures: readonly MeasureSchema[];
  readonly fields: readonly Field[];
}

const KINDS = ["count", "sum", "avg", "min", "max"] as const;

/** A sum of integers is a long until one overflows. From then on it has this type. */
export const WIDE_SUM: DataType = decimalType(38, 0);

/** `stored` are the columns that the table has now. */
export function aggregateSchema(
  aggregate: Aggregate,
  rows: readonly Field[],
  stored: readonly Field[] = [],
): AggregateSchema {
  const groupBy = aggregate.groupBy.map((name) => ({ ...fieldNamed(rows, name), nullable: true }));
  const measures = Object.entries(aggregate.columns).map(([name, measure]) =>
    keepWideSum(measureSchema(name, measure, rows), stored)
  );
  const results = measures.map(({ result }) => result);
  const helpers = measures.flatMap(({ count, sum, result }) =>
    [count, sum].filter((each) => each && each !== result) as Field[]
  );
  return { groupBy, measures, fields: [...groupBy, ...results, GROUP_COUNT, ...helpers] };
}

function keepWideSum(measure: MeasureSchema, stored: readonly Field[]): MeasureSchema {
  const { sum, result } = measure;
  const storedType = sum && findField(stored, sum.name)?.type;
  if (sum?.type.kind !== "long" || !storedType || !sameType(storedType, WIDE_SUM)) return measure;
  const wide = field(sum.name, WIDE_SUM);
  return { ...measure, sum: wide, result: result === sum ? wide : result };
}

function measureSchema(name: string, measure: object, rows: readonly Field[]): MeasureSchema {
  const entries = Object.entries(measure ?? {});
  const kind = KINDS.find((each) => each === entries[0]?.[0]);
  if (!kind || entries.length > 1 || typeof entries[0][1] !== "string") {
    throw new SiltError(
      "usage",
      `the aggregate column "${name}" must be like { sum: "amount" }, with one of ${KINDS.join(", ")}`,
    );
  }
  const column: string = entries[0][1];
  if (kind === "count") {
    const result = field(name, "long");
    return { kind, input: column === "*" ? null : fieldNamed(rows, column), result, count: result };
  }
  const input = fieldNamed(rows, column);
  const total = sumType(input.type);
  if (kind === "min" || kind === "max") {
    if (!isNested(input.type)) return { kind, input, result: field(name, input.type) };
  } else if (total) {
    const result = field(name, kind === "sum" ? total : "double");
    return {
      kind,
      input,
      result,
      count: field(`_${name}_count`, "long"),
      sum: kind === "sum" ? result : field(`_${name}_sum`, total),
    };
  }
  throw new SiltError("usage", `cannot take the ${kind} of "${input.name}", which is ${typeName(input.type)}`);
}

function sumType(type: DataType): DataType | null {
  if (type.kind === "decimal") return decimalType(38, type.scale);
  if (type.kind === "float" || type.kind === "double") return { kind: "double" };
  return ["byte", "short", "integer", "long"].includes(type.kind) ? { kind: "long" } : null;
}
