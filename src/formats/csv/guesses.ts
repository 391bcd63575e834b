/** Says in words what was detected in a document and is not the usual, each with the flag that overrides it. */
import { quoted } from "../values.ts";
import type { Layout } from "./layout.ts";
import type { SniffOptions } from "./sniff.ts";

type Detected = Omit<Layout, "guesses">;

/** `title` holds the lines that were skipped above the header. */
export function describeStructure(layout: Detected, options: SniffOptions, title: readonly string[]): string[] {
  const { dialect, names, header } = layout;
  const guesses: string[] = [];
  if (![options.delimiter, options.likelyDelimiter ?? ","].includes(dialect.delimiter)) {
    guesses.push(`CSV cells are separated by ${JSON.stringify(dialect.delimiter)} (--delimiter)`);
  }
  if (dialect.quote === null && options.quote === undefined) guesses.push("quotes in CSV cells are text (--quote)");
  if (dialect.escape && options.escape === undefined) {
    guesses.push("a backslash escapes quotes in CSV cells (--escape)");
  }
  if (title.length > 0) {
    const more = title.length > 1 ? ` and ${title.length - 1} more` : "";
    guesses.push(`skipped as a title above the CSV header: the line ${quoted(title[0])}${more} (--header)`);
  }
  if (!header) {
    guesses.push(`with no header, CSV cells go by position to the columns ${quoted(names.join(","))}`);
  } else if (options.hasHeader === false) {
    guesses.push("a first line that names the table's columns is a header, despite --header no");
  } else if (layout.hasDoubtfulNames && !options.hasHeader) {
    guesses.push(`the line ${quoted(header.text.trim())} is a header (--header)`);
  }
  if (layout.endsWithDelimiter) guesses.push("a delimiter at the end of a CSV line starts no cell");
  return guesses;
}

export function describeColumns({ names, columns }: Detected, options: SniffOptions): string[] {
  const guesses: string[] = [];
  for (const [index, { notation: { decimalMark, dateOrder }, isText, oddWord }] of columns.entries()) {
    const say = (text: string) => guesses.push(`column ${quoted(names[index])} ${text}`);
    if (isText) say("is text, though it could be read as numbers (--decimal-mark, --schema)");
    else if (decimalMark === "," && options.decimalMark !== ",") say("has decimal commas (--decimal-mark)");
    if (oddWord !== undefined) {
      say(`has ${quoted(oddWord)} among its values, which makes text of any column but the order (--null, --schema)`);
    }
    if (dateOrder !== options.dateOrder) {
      const source = options.dateOrder ? `, as its dates show, despite --date-order ${options.dateOrder}` : "";
      say(`has the ${dateOrder === "dmy" ? "day" : "month"} first${source}`);
    }
  }
  return guesses;
}
