/**
 * The lines above a header that say how to read a document: Excel's `sep=;`, and silt's own settings line, which says
 * what one row of a file cannot show. Both beat any option. Dead letters hold them, so they are a stored format.
 *
 *     # decimal-mark=, date-order[3]=dmy text[4] header=yes quote=none escape=\ cells=4
 *
 * A number in brackets limits a setting to that column, counted from 1. `decimal-mark=?` says that `1.234` is ambiguous.
 */
import type { Notation } from "../notation.ts";
import type { ColumnLayout } from "./column_notation.ts";
import type { CsvOptions } from "./options.ts";

const SEPARATOR_LINE = /^"?sep=([^"\r\n])"?[,;\t]*(?:\r\n|\n|\r)/i;
const SETTING =
  /(?:decimal-mark(?:\[\d+\])?=[.,?]|date-order(?:\[\d+\])?=(?:dmy|mdy)|text\[\d+\]|header=yes|(?:quote|escape)=(?:none|[!-~])|cells=\d+)/;
const SETTINGS_LINE = new RegExp(`^#((?: ${SETTING.source})*)\\r?\\n`);

export interface Preamble {
  readonly sizeBytes: number;
  readonly lines: number;
  /** Whether it marks the document as CSV beyond doubt. */
  readonly isDeclared: boolean;
  readonly options: CsvOptions;
  /** Whether a row with a delimiter at its end has a cell too many. */
  readonly hasExactWidth: boolean;
  readonly settings: ReadonlyMap<string, string>;
}

/** `text` is the start of the document. */
export function readPreamble(text: string): Preamble {
  const separator = SEPARATOR_LINE.exec(text);
  const line = SETTINGS_LINE.exec(text.slice(separator?.[0].length ?? 0));
  const words = line?.[1].split(" ").slice(1) ?? [];
  const settings = new Map(words.map((word) => [word.split("=")[0], word.slice(word.indexOf("=") + 1)]));
  const character = (name: string) => settings.get(name) === "none" ? null : settings.get(name) ?? null;
  return {
    sizeBytes: new TextEncoder().encode((separator?.[0] ?? "") + (line?.[0] ?? "")).length,
    lines: Number(separator !== null) + Number(line !== null),
    isDeclared: separator !== null || settings.has("header"),
    options: {
      ...separator && { delimiter: separator[1] },
      ...settings.has("header") && { hasHeader: true },
      ...settings.has("quote") && { quote: character("quote"), escape: character("escape") },
    },
    hasExactWidth: settings.has("cells"),
    settings,
  };
}

/** `column` with what the settings line says of the column at `index`. */
export function applySettings(column: ColumnLayout, index: number, { settings }: Preamble): ColumnLayout {
  if (settings.size === 0) return column;
  const setting = (name: string) => settings.get(`${name}[${index + 1}]`) ?? settings.get(name);
  const mark = setting("decimal-mark") as Notation["decimalMark"] | "?";
  const decimalMark = mark === "?" ? undefined : mark;
  const pointMayGroup = column.notation.pointMayGroup || mark === "?";
  const dateOrder = setting("date-order") as Notation["dateOrder"];
  return {
    ...column,
    notation: { ...column.notation, pointMayGroup, ...decimalMark && { decimalMark }, ...dateOrder && { dateOrder } },
    isText: setting("text") !== undefined || (column.isText && decimalMark === undefined),
  };
}

export function formatPreamble(separator: string | undefined, settings: readonly string[]): string {
  return (separator === undefined ? "" : `sep=${separator}\n`) +
    (settings.length > 0 ? `# ${settings.join(" ")}\n` : "");
}
