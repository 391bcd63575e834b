/** Lays values out in columns that fit a width. */
import { toText } from "../../columnar/values.ts";
import type { Cells, Heading } from "../../sql/rows.ts";
import { bold, dim } from "./terminal.ts";
import { clipped, escaped, widthOf } from "./text.ts";

export interface Grid {
  readonly lines: string[];
  /** The columns for which there was no room. */
  readonly hidden: string[];
}

const GAP = "  ";
/** Text that is cut shorter than this says too little to be worth a column. */
const MIN_TEXT_WIDTH = 14;
/** One long cell must not pad every other row to its length. */
const MAX_PADDED_WIDTH = 200;

export function gridOf(headings: readonly Heading[], rows: readonly Cells[], width = Infinity): Grid {
  const names = headings.map(({ name }) => clipped(escaped(name), width));
  const cells = rows.map((row) => row.map((value) => clipped(escaped(toText(value)), width)));
  // Each column's width if nothing is cut, and the narrowest that it may be cut to.
  const wanted = names.map((name, at) => cells.reduce((most, row) => Math.max(most, widthOf(row[at])), widthOf(name)));
  const least = wanted.map((most, at) => {
    if (headings[at].numeric || headings[at].whole) return most;
    return Math.min(most, Math.max(MIN_TEXT_WIDTH, widthOf(names[at])), width);
  });
  const widths = width === Infinity
    ? wanted.map((most) => Math.min(most, MAX_PADDED_WIDTH))
    : allotWidths(width, wanted, least);
  const formatLine = (texts: readonly string[], style: (text: string, at: number) => string) =>
    widths.map((room, at) => {
      const text = width === Infinity ? texts[at] : clipped(texts[at], room);
      const padding = " ".repeat(Math.max(0, room - widthOf(text)));
      return headings[at].numeric ? padding + style(text, at) : style(text, at) + padding;
    }).join(GAP).trimEnd();
  return {
    lines: [
      formatLine(names, bold),
      dim(widths.map((room) => "─".repeat(room)).join(GAP)),
      ...cells.map((texts, row) => formatLine(texts, (text, at) => rows[row][at] === null ? dim(text) : text)),
    ],
    hidden: headings.slice(widths.length).map(({ name }) => name),
  };
}

/** Keeps as many columns as fit at their least, and gives the rest of the room to the narrowest that want more. */
function allotWidths(width: number, wanted: number[], least: number[]): number[] {
  const widths: number[] = [];
  let free = width + GAP.length;
  for (const needed of least) {
    if (needed + GAP.length > free) break;
    widths.push(needed);
    free -= needed + GAP.length;
  }
  for (; free > 0; free--) {
    const cut = [...widths.keys()].filter((at) => widths[at] < wanted[at]);
    if (cut.length === 0) break;
    const narrowest = cut.reduce((a, b) => widths[b] < widths[a] ? b : a);
    widths[narrowest]++;
  }
  return widths;
}
