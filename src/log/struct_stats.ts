/**
 * Statistics and partition values as typed columns of a checkpoint: `stats_parsed` and `partitionValues_parsed`, which
 * `delta.checkpoint.writeStatsAsStruct` asks for. Everywhere else silt keeps statistics as JSON.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoints-1
 */
import { createFixedWriter } from "../columnar/fixed_writer.ts";
import { physicalName } from "../columnar/parquet/assemble.ts";
import { type DataType, type Field, field } from "../columnar/schema.ts";
import { type Row, toJson, type Value, valueReader } from "../columnar/values.ts";
import type { AddFile } from "./actions.ts";
import { partitionColumn, valueFromText } from "./partition_values.ts";
import { parseStats } from "./skipping.ts";
import type { TableDefinition } from "./snapshot.ts";
import type { StatsColumn } from "./stats_columns.ts";

/** Room for the widest fixed value, a decimal. */
const scratch = new Int32Array(4);

/** A struct field for `columns`, nested as their paths are. None if there are no columns, since no struct is empty. */
function nest(name: string, columns: readonly StatsColumn[]): Field[] {
  const fields = [...Map.groupBy(columns, ({ path }) => path[0])].flatMap(([first, group]) => {
    if (group[0].path.length === 1) return [field(first, group[0].type)];
    return nest(first, group.map(({ path, type }) => ({ path: path.slice(1), type })));
  });
  return fields.length > 0 ? [field(name, { kind: "struct", fields })] : [];
}

export function parsedStatsField({ statsColumns }: TableDefinition): Field {
  const bounded = statsColumns.filter(({ type }) => type.kind !== "binary");
  const fields = [
    field("numRecords", "long"),
    ...nest("minValues", bounded),
    ...nest("maxValues", bounded),
    ...nest("nullCount", statsColumns.map(({ path }) => ({ path, type: { kind: "long" } }))),
    field("tightBounds", "boolean"),
  ];
  return field("stats_parsed", { kind: "struct", fields });
}

/** The fields that `add` gains, and a function that gives a file their values. */
export function planParsedFields(table: TableDefinition): { fields: Field[]; valuesOf(file: AddFile): object } {
  const stats = parsedStatsField(table);
  const readStats = createJsonReader(stats.type);
  const partitions = table.partitionFields.map((each) => field(physicalName(each, table.mapping), each.type));
  const readPartition = (each: Field, file: AddFile) =>
    valueReader(each.type, partitionColumn(each, file.partitionValues?.[each.name], file.path))(0);
  return {
    fields: [stats, ...nest("partitionValues_parsed", partitions.map(({ name, type }) => ({ path: [name], type })))],
    valuesOf: (file) => ({
      stats_parsed: file.stats ? readStats(parseStats(file)) : null,
      partitionValues_parsed: Object.fromEntries(partitions.map((each) => [each.name, readPartition(each, file)])),
    }),
  };
}

/** Converts parsed JSON to a value of `type`. What does not fit becomes null, which means unknown. */
function createJsonReader(type: DataType): (json: unknown) => unknown {
  if (type.kind === "string") return (json) => typeof json === "string" && json.isWellFormed() ? json : null;
  if (type.kind === "struct") {
    const readers = type.fields.map(({ name, type }) => ({ name, read: createJsonReader(type) }));
    return (json) => {
      if (typeof json !== "object" || json === null) return null;
      return Object.fromEntries(readers.map(({ name, read }) => [name, read((json as Row)[name])]));
    };
  }
  const write = createFixedWriter(type);
  return (json) => {
    if (json === undefined || json === null) return null;
    const value = valueFromText(type, String(json));
    return write(value, scratch, 0) ? value : null;
  };
}

/** A value of `stats_parsed` as the JSON that `stats` would have. Undefined for one that JSON has no place for. */
export function statsToJson(type: DataType, value: Value): string | undefined {
  if (value === null || (typeof value === "number" && !Number.isFinite(value))) return undefined;
  if (type.kind === "decimal" || typeof value === "bigint") return String(value);
  if (type.kind !== "struct") return toJson(value);
  const members = type.fields.flatMap(({ name, type }) => {
    const json = statsToJson(type, (value as Row)[name]);
    return json === undefined ? [] : [`${JSON.stringify(name)}:${json}`];
  });
  return `{${members.join(",")}}`;
}
