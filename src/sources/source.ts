import type { Batch } from "../columnar/column.ts";
import type { Start } from "./kafka/start.ts";
import type { MessageList } from "../kafka/protocol/message_list.ts";

/** A landing file, read only when it is opened. */
export interface FileContent {
  /** Its absolute path or URL. */
  readonly location: string;
  readonly sizeBytes: number;
  readonly fingerprint: number;
  /**
   * The bytes as stored, still compressed if they are. It can be called again. It throws a `conflict` error if the
   * file is gone or is no longer the one that was fingerprinted.
   */
  open(): AsyncIterable<Uint8Array>;
}

/** Rows of an upstream table, with lineage columns, that were inserted, or with `retract` deleted. */
export interface TableChange {
  readonly rows: Batch;
  readonly retract: boolean;
  /** Whether the rows are raw messages, as in a bronze table, rather than records. */
  readonly raw: boolean;
}

/** What a batch from an upstream table holds in place of messages. Both methods can be called again. */
export interface TableChanges {
  /** In the order in which they are to be applied. */
  changes(): AsyncIterable<TableChange>;
  /** Every row that the table has at the batch's version. */
  everything(): AsyncIterable<TableChange>;
}

export interface Header {
  readonly key: string;
  readonly value: Uint8Array | null;
}

/** One Kafka record or one landing file. */
export interface Message {
  /** The topic, or the file's path relative to the landing folder. */
  readonly source: string;
  /** Null for a file, as are `offset`, `key` and `timestampMs`. */
  readonly partition: number | null;
  readonly offset: number | null;
  readonly key: Uint8Array | null;
  readonly timestampMs: number | null;
  readonly headers: readonly Header[];
  /** Null is a tombstone. */
  readonly value: Uint8Array | FileContent | null;
}

/**
 * How far each part of a source has been read. The names are a stored format: `kafka:TOPIC:PARTITION` holds the last
 * offset consumed (-1 before offset 0), `file:RELATIVE/PATH` the fingerprint of the content that was taken, and
 * `delta:TABLE_ID` the last version read.
 */
export interface Positions {
  /** Undefined if that part has never been read. */
  get(name: string): number | undefined;
  /** The names that have a position. */
  keys(): Iterable<string>;
}

/** What one commit takes from a source. */
export interface SourceBatch {
  /**
   * Kafka messages, or an array of landing files, in the order in which they are to be applied. There may be none, when
   * only positions move.
   */
  readonly messages: MessageList | readonly Message[];
  readonly table?: TableChanges;
  /** The positions that change once these messages are committed. Never empty. */
  readonly positions: ReadonlyMap<string, number>;
  /** Facts to keep in the commit's history entry, such as a gap that was skipped. */
  readonly notes?: readonly string[];
  /** How much was left after this batch when it was read, for progress: offsets for Kafka, bytes for files. */
  readonly remaining: number;
  /** The size of this batch in the same unit. */
  readonly taken: number;
}

/**
 * Where messages come from. A source keeps no position of its own: each call says where to read from, and anything
 * it buffers is only a cache. So a failed commit, a restart and another writer's progress all look the same to it.
 */
export interface Source {
  /**
   * The next batch after `positions`, bounded in count and in bytes. Null if there is nothing to take now; for a
   * bounded source that means that it is finished. It returns soon, with null if need be, once `signal` aborts.
   */
  read(positions: Positions, signal?: AbortSignal): Promise<SourceBatch | null>;
  /** The positions from which `read` would begin at `start`. A source without it can only go back to its beginning. */
  resolve?(start: Start): Promise<Map<string, number>>;
  /** The last position that there was to read of each part, as of the latest `read`. */
  knownEnds?(): ReadonlyMap<string, number>;
  /** Whether other processes take turns with this one, so that positions must be read from the table before each batch. */
  readonly shared?: boolean;
  /** Of a shared source: the last `read` gave null only because it waits for the others. Ask again, with fresh positions. */
  readonly waiting?: boolean;
  /** Told of positions once they are in the table. It must not throw or keep the caller waiting. */
  committed?(positions: ReadonlyMap<string, number>): void;
  close(): Promise<void>;
}

export interface SourceOptions {
  /** Take only what exists when the source is opened, as `available-now` does. */
  readonly bounded: boolean;
  /** Receives one line for something that the user should know. */
  readonly warn: (line: string) => void;
}
