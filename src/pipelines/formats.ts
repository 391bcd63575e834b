/** The formats by name. Each is loaded only when it is asked for. */
import { allFields, type DataType, type Field } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import { checkEncoding } from "../formats/encoding.ts";
import type { Format } from "../formats/format.ts";
import { quoted } from "../formats/values.ts";
import { parseCsvOptions } from "./csv_options.ts";
import type { FormatName } from "./pipeline.ts";
import type { ReadingOptions } from "./reading.ts";
import { cachedByName, nameKey } from "./typing/names.ts";

/** The values of `--format`, in the order in which help and errors list them. */
export const FORMAT_NAMES: readonly FormatName[] = ["auto", "json", "csv", "tsv", "debezium", "avro", "pubmed"];

export interface FormatOptions extends ReadingOptions {
  /** The registry's URL, for Avro. */
  readonly schemaRegistry?: string;
  /** The records are for `Inference`, which must tell `1.0` from `1` and know the types of a source's schema. */
  readonly exact?: boolean;
  /** The records are for a user's code, and must hold ordinary values. It beats `exact` and `fields`. */
  readonly plain?: boolean;
  /** The columns that the records are for. In one of text or decimals, a number keeps its digits as they were written. */
  readonly fields?: readonly Field[];
  /** The pipeline's order, which a Debezium event may hold outside its row. */
  readonly orderBy?: string;
}

export interface LoadedFormat extends Format<unknown> {
  /** The value in a tombstone's key that has been through `prepare`, or undefined if the key is text for `keyRow`. */
  decodeKey?(bytes: Uint8Array): unknown;
}

export async function loadFormat(name: FormatName, options: FormatOptions = {}): Promise<LoadedFormat> {
  const { encoding, plain, exact, orderBy } = options;
  if (encoding !== undefined) checkEncoding(encoding);
  const csvOptions = parseCsvOptions(options, plain ? [] : options.fields);
  const typed = exact && !plain;
  const json = async () => {
    const { jsonFormat } = await import("../formats/json/format.ts");
    return jsonFormat({ encoding, plain, exact, keepsDigits: digitKeeper(options.fields ?? []) });
  };
  const csv = async (more: { delimiter?: string; guessed?: boolean }) => {
    const { csvRecordFormat } = await import("../formats/csv/records.ts");
    return csvRecordFormat({ ...csvOptions, plain, ...more });
  };
  switch (name) {
    case "json":
      return await json();
    case "csv":
      return await csv({});
    case "tsv":
      return await csv({ delimiter: csvOptions.delimiter ?? "\t" });
    case "auto": {
      const { autoFormat } = await import("../formats/auto.ts");
      return autoFormat({ json: await json(), csv: await csv({ guessed: true }) }, encoding);
    }
    case "debezium":
      return (await import("./debezium.ts")).debeziumFormat(await json(), { typed, orderBy });
    case "avro":
      if (!options.schemaRegistry) throw new SiltError("usage", "--format avro needs --schema-registry URL");
      return (await import("../formats/avro/format.ts")).avroFormat(options.schemaRegistry, { typed });
    case "pubmed":
      return (await import("./pubmed_format.ts")).pubmedFormat;
    default:
      throw new SiltError(
        "usage",
        `the format ${quoted(name)} is not one of ${FORMAT_NAMES.join(", ")}`,
      );
  }
}

/**
 * Says for which JSON fields a number must keep its digits as written. It goes by name and not by path, since an
 * envelope or `--explode` moves fields. Keeping the digits of another field with the same name only costs time.
 */
function digitKeeper(fields: readonly Field[]): ((name: string) => boolean) | undefined {
  const names = new Set(allFields(fields).filter((each) => holdsDigits(each.type)).map((each) => nameKey(each.name)));
  return names.size === 0 ? undefined : cachedByName((name) => names.has(nameKey(name)));
}

/** Whether the type, or the type of its elements, is text or a decimal. */
function holdsDigits(type: DataType): boolean {
  if (type.kind === "array") return holdsDigits(type.element);
  if (type.kind === "map") return holdsDigits(type.value);
  return type.kind === "string" || type.kind === "decimal";
}
