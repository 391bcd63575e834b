/** What a format implements in order to give its records as tokens on a tape. */
import type { Decoder, RecordSink } from "../format.ts";
import type { Tape } from "./tape.ts";

/** Turns a record's own bytes into a document that the format decodes to that record alone, as by adding a header. */
export type Frame = (record: Uint8Array) => Uint8Array;

/** What a change event says beyond its row. */
export interface RecordMark {
  /** Top-level fields whose values did not change and were not sent. The stored values are kept. */
  readonly unavailable?: readonly string[];
  /** In the create of a key update: the old key, written as a message key. The unavailable values lie under it. */
  readonly oldKey?: string;
  /** Whether it is the delete of a key update. */
  readonly movesKey?: boolean;
  /** Whether it may lack an order value. It then wins by lineage, and inherits the order of the row that it replaces. */
  readonly unordered?: boolean;
}

/** What the cells of a column have shown, where the start of its document left its notation open. */
export interface NotationClues {
  /** The first cell that can be read in only one way, and the decimal mark or date order that it shows. */
  deciding?: { readonly text: string; readonly choice: string };
  /** The choices that would change how some other cell is read. */
  readonly affecting: Set<string>;
}

/** Whether a cell has decided the column, and others have been read otherwise than it says. */
export function isOverturned({ deciding, affecting }: NotationClues): boolean {
  return deciding !== undefined && affecting.has(deciding.choice);
}

/**
 * Receives a document's records in order. Each call of `row`, `removal`, `record` or `reject` counts as one record.
 *
 * The tape may be cleared between two calls of a decoder, and never during one. So a decoder keeps no token, offset or
 * id of a key from one call to the next.
 */
export interface TapeSink extends RecordSink<unknown> {
  readonly tape: Tape;
  /** Applies to the rows that follow in this document. It may be called long after the row was given. */
  frame: Frame | undefined;
  /** A record: an object on the tape, which was read from `tape.bytes` between `start` and `end`. */
  row(token: number, start: number, end: number): void;
  /** Many calls of `row` at once. Decoders call `giveRows`, which does without it. */
  rows?(rows: Int32Array): void;
  /** As `row`, for a record that deletes its key. */
  removal(token: number, start: number, end: number): void;
  /** Applies to the next `row`, `removal` or `record` only. */
  mark?(mark: RecordMark): void;
  /** A record that empties the source table. `position` is its place in the source's log, as `_source_position` has it. */
  truncate?(position: string | undefined, start: number, end: number): void;
  /** The key of the Kafka message that is being decoded. Undefined for a file. */
  messageKey?(): string | null | undefined;
  /** A header of the Kafka message that is being decoded. */
  header?(name: string): Uint8Array | null | undefined;
  /** The clues for a column of this document, for the caller to add to. They outlast a pass that they overturn. */
  cluesOf?(column: string): NotationClues;
  /** Counts lines that are neither records nor blank, such as a title above a header. */
  skip(lines: number): void;
  /** Tells the user of a guess or a doubt. Equal texts are shown once, so a text does not name its document. */
  note(level: "guess" | "warning", text: string): void;
}

/** In a list of rows, each is its token, its `start` and its `end`. */
export const ROW_WORDS = 3;

/** `rows` must not be a view of the tape's memory, which the sink may grow. */
export function giveRows(sink: TapeSink, rows: Int32Array): void {
  if (sink.rows) return sink.rows(rows);
  for (let at = 0; at < rows.length; at += ROW_WORDS) sink.row(rows[at], rows[at + 1], rows[at + 2]);
}

/**
 * How to cut a large document into pieces that are decoded side by side.
 *
 * A cut may be a guess. If decoding any piece throws an `input` error, the document is decoded again in one piece. So
 * a decoder must throw one at the `end` of a piece that is not the last, unless it is surely between two records.
 */
export interface Division {
  /** Plain data that the decoder of every piece is given, such as the header. */
  readonly layout: unknown;
  /** Where the last record that starts in `bytes` does so, or 0. `bytes` start at a record, or are the first piece. */
  findCut(bytes: Uint8Array, isFirst: boolean): number;
}

/** Part of a document, in UTF-8. Its decoder numbers lines from 1, and starts each reason with `line N`. */
export interface Piece {
  readonly layout: unknown;
  readonly isFirst: boolean;
  readonly isLast: boolean;
}

export interface PieceDecoder extends Decoder {
  /** The line breaks that it has passed. */
  readonly lineBreaks: number;
}

/** Reads runs of small messages. */
export interface RunReader {
  /** As `TapeFormat.tokenizeMessages`. */
  tokenize(entries: Uint8Array): Int32Array;
  /** Gives the sink the records of one message that `tokenize` took. */
  row(token: number, start: number, end: number): void;
}

/** Turns documents (a message's value or a file's content, already decompressed) into records. See `Format`. */
export interface TapeFormat {
  open(sink: TapeSink, name: string): Decoder;
  decode?(bytes: Uint8Array, sink: TapeSink, name: string): void;
  /**
   * Does for many small messages what `decode` would, as far as each is exactly one row. `entries` are the messages,
   * each after four bytes that give its size. It returns `ROW_WORDS` for each that it took, for the caller to give on.
   */
  tokenizeMessages?(entries: Uint8Array, sink: TapeSink): Int32Array;
  /**
   * In place of `tokenizeMessages`, for a format whose rows are not the messages as they stand. With a `wrapper`, the
   * entries are the payloads of Kafka Connect's messages that start with it. Undefined if they need `decode`.
   */
  openRun?(sink: TapeSink, wrapper: Uint8Array | undefined): RunReader | undefined;
  recognizes?(start: Uint8Array): boolean;
  prepare?(messages: Iterable<Uint8Array>): Promise<void>;
  /** `head` is a little over 4 MiB from the start of a larger document. Undefined if that must be read in one piece. */
  divide?(head: Uint8Array, name: string): Division | undefined;
  openPiece?(sink: TapeSink, piece: Piece): PieceDecoder;
}
