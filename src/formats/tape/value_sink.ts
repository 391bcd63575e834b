/** Gives a format's records as JavaScript values, to a caller that builds no columns, as `publish` does. */
import { isKind, messageOf } from "../../errors.ts";
import type { RawRecord, RecordSink } from "../format.ts";
import type { Frame, TapeSink } from "./format.ts";
import { type ReadNumber, readValue } from "./read_value.ts";
import type { Tape } from "./tape.ts";

export interface ValueSinkOptions {
  readonly tape: Tape;
  readonly readNumber: ReadNumber;
  /** Marks the value of a record that deletes its key. */
  readonly remove: (row: object) => unknown;
}

export class ValueSink implements TapeSink {
  readonly tape: Tape;
  frame: Frame | undefined;

  constructor(private readonly target: RecordSink<unknown>, private readonly options: ValueSinkOptions) {
    this.tape = options.tape;
  }

  row(token: number, start: number, end: number): void {
    this.#give(token, this.#rawOf(start, end), (row) => row);
  }

  removal(token: number, start: number, end: number): void {
    this.#give(token, this.#rawOf(start, end), this.options.remove);
  }

  record(value: unknown, raw: RawRecord): void {
    this.target.record(value, raw);
  }

  reject(reason: string, raw: RawRecord): void {
    this.target.reject(reason, raw);
  }

  skip(): void {}

  note(): void {}

  #rawOf(start: number, end: number): RawRecord {
    return () => {
      const bytes = this.tape.bytes.slice(start, end);
      return this.frame?.(bytes) ?? bytes;
    };
  }

  #give(token: number, raw: RawRecord, mark: (row: object) => unknown): void {
    let row: object;
    try {
      row = readValue(this.tape, token, this.options.readNumber) as object;
    } catch (error) {
      if (isKind(error, "input")) return this.reject(messageOf(error), raw);
      throw error;
    }
    this.target.record(mark(row), raw);
  }
}
