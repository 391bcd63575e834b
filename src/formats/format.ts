/**
 * Gives a record's bytes as a document of its own, which the same format decodes to that record alone. It is what a
 * dead letter keeps and what `publish` sends. It is valid only during the call that passes it, and returns a copy.
 * It may have `copy` make that, which spares an allocation for each record.
 */
export type RawRecord = (copy?: (bytes: Uint8Array) => Uint8Array) => Uint8Array;

/** Receives a document's records in order. Each call, of either kind, counts as one record. */
export interface RecordSink<T> {
  record(value: T, raw: RawRecord): void;
  /** One record is unusable, and the rest of the document is not affected. `reason` names the place and the cause. */
  reject(reason: string, raw: RawRecord): void;
}

/**
 * Decodes one document from chunks cut anywhere, in bounded memory. Either method throws an `input` error, with the
 * place and the cause, if the document as a whole is unusable; the caller then drops the records it was given.
 */
export interface Decoder {
  /** The decoder may keep `chunk` but does not change it. */
  write(chunk: Uint8Array): void;
  end(): void;
}

/** Turns documents (a message's value or a file's content, already decompressed) into records. */
export interface Format<T> {
  /** `name` is the topic or the file's relative path. */
  open(sink: RecordSink<T>, name: string): Decoder;
  /** As `open`, `write` and `end`, for a document that is all in memory. It spares each small message a decoder. */
  decode?(bytes: Uint8Array, sink: RecordSink<T>, name: string): void;
  /** Whether a document that starts so is meant to be in this format, even if it turns out to be damaged. */
  recognizes?(start: Uint8Array): boolean;
  /** Fetches what decoding these messages needs, such as their schemas. Its errors stop the batch, not a record. */
  prepare?(messages: Iterable<Uint8Array>): Promise<void>;
}
