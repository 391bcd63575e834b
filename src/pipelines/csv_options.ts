/** Checks the options for CSV as users spell them, and brings them to the form that the format takes. */
import type { Field } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import type { CsvOptions } from "../formats/csv/options.ts";
import { quoted } from "../formats/values.ts";
import { DELETED_COLUMN, isLineage } from "../table/lineage.ts";
import type { ReadingOptions } from "./reading.ts";
import { fieldFinder } from "./typing/names.ts";

/** Refuses options that are malformed, before a table stores them, and those that the format has no use for. */
export function checkCsvOptions(options: ReadingOptions & { readonly format?: string }): void {
  parseCsvOptions(options);
  const { format = "auto" } = options;
  const unused = (["header", "quote", "escape", "null"] as const).find((name) => options[name] !== undefined);
  if (unused && !["auto", "csv", "tsv"].includes(format)) {
    throw new SiltError("usage", `--${unused} is for CSV and TSV, not --format ${format}`);
  }
}

/** `fields` are the table's columns, if the cells go straight to them. */
export function parseCsvOptions(options: ReadingOptions, fields: readonly Field[] = []): CsvOptions {
  const { encoding, decimalMark, dateOrder, header } = options;
  const delimiter = parseDelimiter(options.delimiter);
  const quote = parseCharacter("--quote", options.quote);
  const escape = parseCharacter("--escape", options.escape);
  if (delimiter !== undefined && (delimiter === quote || delimiter === escape)) {
    throw new SiltError("usage", `--delimiter ${quoted(delimiter)} cannot also be the --quote or the --escape`);
  }
  if (header !== undefined && header !== "yes" && header !== "no") {
    throw new SiltError("usage", `--header must be yes or no, not ${quoted(header)}`);
  }
  const own = fields.filter(({ name }) => !isLineage(name) && name !== DELETED_COLUMN);
  return {
    encoding,
    decimalMark,
    dateOrder,
    delimiter,
    quote,
    escape,
    hasHeader: header === undefined ? undefined : header === "yes",
    nullMarker: options.null,
    known: own.length === 0 ? undefined : { fields: own, find: fieldFinder(own, false) },
  };
}

/** Accepts `tab` and `\t`, since a tab is hard to type in a shell. */
function parseDelimiter(given: string | undefined): string | undefined {
  if (given === "\\t" || given === "tab") return "\t";
  if (given === undefined || /^[^"\r\n\ufeff]$/.test(given)) return given;
  throw new SiltError("usage", `--delimiter must be "tab" or one character other than a quote, not ${quoted(given)}`);
}

function parseCharacter(flag: string, given: string | undefined): string | null | undefined {
  if (given === "none") return null;
  if (given === undefined || /^(?![\w,;|])[!-~]$/.test(given)) return given;
  throw new SiltError(
    "usage",
    `${flag} must be "none" or one ASCII sign that is not a delimiter, not ${quoted(given)}`,
  );
}
