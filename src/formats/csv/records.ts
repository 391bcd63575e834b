/** Gives the rows that the CSV format puts on a tape as objects, for a sink that takes those. */
import type { RecordSink } from "../format.ts";
import type { StructFormat } from "../struct_format.ts";
import type { TapeSink } from "../tape/format.ts";
import { Kind, Tape } from "../tape/tape.ts";
import { Cell, setField } from "../values.ts";
import { csvFormat } from "./format.ts";
import type { CsvOptions } from "./options.ts";

const THOUSANDS_OR_FRACTION = /^\s*[(+−-]?[1-9]\d{0,2}\.\d{3}[)-]?\s*$/;

/** With `plain`, cells are strings rather than `Cell`s. */
export function csvRecordFormat(options: CsvOptions & { guessed?: boolean; plain?: boolean }): StructFormat {
  const format = csvFormat(options);
  const tape = new Tape();
  const adapt = (sink: RecordSink<Record<string, unknown>>): TapeSink => ({
    tape,
    frame: undefined,
    row(token, start, end) {
      const raw = () => this.frame!(tape.bytes.subarray(start, end));
      const record: Record<string, unknown> = {};
      for (const part of tape.partsOf(token)) {
        const { name, notation = {} } = tape.keyOf(part);
        const text = tape.kindOf(part) === Kind.Null ? null : tape.sourceOf(part);
        const isCell = text !== null && tape.kindOf(part) === Kind.Cell;
        const losesMark = options.plain && notation.decimalMark === "," && options.decimalMark === undefined;
        if (isCell && losesMark && THOUSANDS_OR_FRACTION.test(text)) {
          return sink.reject(
            `a transform would pass on ${JSON.stringify(text)} as a fraction: give --decimal-mark ,`,
            raw,
          );
        }
        setField(record, name, isCell && !options.plain ? new Cell(text, notation) : text);
      }
      tape.length = token;
      sink.record(record, raw);
    },
    removal() {},
    record() {},
    reject: (reason, raw) => sink.reject(reason, raw),
    skip() {},
    note() {},
  });
  return {
    open(sink, name) {
      const decoder = format.open(adapt(sink), name);
      return {
        write(chunk) {
          tape.clear();
          decoder.write(chunk);
        },
        end: () => decoder.end(),
      };
    },
    decode(bytes, sink, name) {
      tape.clear();
      format.decode(bytes, adapt(sink), name);
    },
  };
}
