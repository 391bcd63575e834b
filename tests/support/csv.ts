/** CSV documents to cells of text, straight from the tape, with no types and no table. */
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { csvFormat } from "../../src/formats/csv/format.ts";
import { Kind, Tape } from "../../src/formats/tape/tape.ts";
import { parseCsvOptions } from "../../src/pipelines/csv_options.ts";
import { cut, feed, utf8 } from "./chunks.ts";

/** A sink, and what it has been given. `keys` has the notation of each row's columns. */
export function cellSink({ frames = true } = {}) {
  const tape = new Tape();
  const read = { rows: [], keys: [], raws: [], rejects: [], rejectedRaws: [], notes: [], skipped: 0 };
  const sink = {
    tape,
    row(token, start, end) {
      const parts = tape.partsOf(token);
      const textOf = (part) => tape.kindOf(part) === Kind.Null ? null : tape.sourceOf(part);
      read.rows.push(Object.fromEntries(parts.map((part) => [tape.keyOf(part).name, textOf(part)])));
      read.keys.push(parts.map((part) => ({ ...tape.keyOf(part), isText: tape.kindOf(part) === Kind.Text })));
      if (frames) read.raws.push(sink.frame(tape.bytes.slice(start, end)));
    },
    reject: (reason, raw) => (read.rejects.push(reason), read.rejectedRaws.push(raw())),
    skip: (lines) => read.skipped += lines,
    note: (_level, text) => read.notes.includes(text) || read.notes.push(text),
  };
  return { sink, read };
}

/** `table` is the schema of the table so far. Other options are as users give them. */
export const formatOf = ({ table, ...options } = {}) =>
  csvFormat(parseCsvOptions(options, table && parseSchema(table)));

/** Reads a file in chunks of `sizes`, or with `message` a message. */
export function readCsv(document, { name = "in.csv", sizes, message, frames, ...options } = {}) {
  const bytes = typeof document === "string" ? utf8(document) : document;
  const { sink, read } = cellSink({ frames });
  if (message) formatOf(options).decode(bytes, sink, name);
  else feed(formatOf(options).open(sink, name), cut(bytes, sizes));
  return read;
}
