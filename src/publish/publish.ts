/**
 * Sends the records of files to a Kafka topic.
 *
 * 1. `openInputs` checks the options and opens each path as a folder source, before any topic is created.
 * 2. `Publisher.run` lists the files that it has not sent, and hands each to `publishFile`. A watch repeats this.
 *
 * A bad record is left out and a broken file is skipped; both are counted and warned of. Which files were sent is
 * known only in memory, so a second run sends them all again.
 */
import { sleep } from "../async.ts";
import { isKind, messageOf } from "../errors.ts";
import type { KafkaProducer } from "../kafka/producer/producer.ts";
import { loadFormat } from "../pipelines/formats.ts";
import { pathInPosition } from "../sources/folder/names.ts";
import { openFolderSource } from "../sources/folder/source.ts";
import type { FileBatch, FileContent, Source } from "../sources/source.ts";
import { type MessageOptions, publishFile } from "./file_messages.ts";

const WATCH_EVERY_MS = 500;
/** A watch may run for months. */
const MAX_LISTED_FAILURES = 1000;

export interface PublishOptions extends MessageOptions {
  /** Go on sending the files that arrive, until stopped. */
  readonly watch?: boolean;
}

export interface PublishTotals {
  /** The files that were sent, and their size as stored. */
  files: number;
  bytes: number;
  messages: number;
  failedFiles: number;
  badRecords: number;
  /** The first of the failed files and bad records. */
  readonly failures: { file: string; reason: string }[];
}

/** What a publish tells its caller as it goes. */
export interface PublishListener {
  onProgress(progress: { doneBytes: number; totalBytes: number; messages: number }): void;
  /** `count` is the number of bad records in this file so far, this one included. */
  onBadRecord(file: FileContent, reason: string, count: number): void;
  onFileSent(file: FileContent, counts: { messages: number; badRecords: number }): void;
  onFileFailed(file: FileContent, reason: string): void;
  /** A file that was sent before has changed, and is about to be sent again. */
  onFileChanged(path: string): void;
}

/** Throws if an option or a path is wrong. */
export async function openInputs(
  paths: readonly string[],
  options: PublishOptions,
  warn: (line: string) => void,
): Promise<Source<FileBatch>[]> {
  const { format = "auto", watch = false } = options;
  await loadFormat(format, options);
  // Only a watch waits for a file to stop growing.
  const settleMs = watch ? undefined : 0;
  const sources: Source<FileBatch>[] = [];
  for (const path of new Set(paths)) {
    sources.push(await openFolderSource(path, { bounded: !watch, changedFiles: "take", settleMs, warn }));
  }
  return sources;
}

/** A source, and the fingerprint of each file that has been taken from it, by position name. */
interface Input {
  readonly source: Source<FileBatch>;
  readonly positions: Map<string, number>;
}

export class Publisher {
  readonly #totals: PublishTotals = { files: 0, bytes: 0, messages: 0, failedFiles: 0, badRecords: 0, failures: [] };
  /** The size of the files that were sent or failed, and of those plus the ones that are listed and still to do. */
  #doneBytes = 0;
  #totalBytes = 0;

  constructor(
    private readonly producer: KafkaProducer,
    private readonly options: PublishOptions & { readonly signal: AbortSignal },
    private readonly listener: PublishListener,
  ) {}

  /** Ends when every file is sent or, in a watch, when the signal aborts. The caller closes the producer. */
  async run(sources: readonly Source<FileBatch>[]): Promise<PublishTotals> {
    const { watch, signal } = this.options;
    const inputs = sources.map((source): Input => ({ source, positions: new Map() }));
    do {
      await this.#sendNewFiles(inputs);
      if (watch) await sleep(WATCH_EVERY_MS, signal);
    } while (watch && !signal.aborted);
    // The source has warned of each already.
    for (const { name, reason } of sources.flatMap((source) => source.leftBehind?.() ?? [])) {
      this.#totals.failedFiles++;
      this.#listFailure({ location: name }, reason);
    }
    return this.#totals;
  }

  async #sendNewFiles(inputs: readonly Input[]): Promise<void> {
    const { signal } = this.options;
    // Reading a first batch from every source makes the total known from the start.
    const firstBatches = [];
    this.#totalBytes = this.#doneBytes;
    for (const { source, positions } of inputs) {
      const batch = await source.read(positions, signal);
      if (batch) this.#totalBytes += batch.taken + batch.remaining;
      firstBatches.push(batch);
    }
    for (const [index, { source, positions }] of inputs.entries()) {
      for (let batch = firstBatches[index]; batch; batch = await source.read(positions, signal)) {
        for (const [name, fingerprint] of batch.positions) {
          if (positions.has(name)) this.listener.onFileChanged(pathInPosition(name));
          positions.set(name, fingerprint);
        }
        for (const { value: file } of batch.messages) {
          if (!signal.aborted) await this.#sendFile(file);
        }
      }
    }
  }

  async #sendFile(file: FileContent): Promise<void> {
    const totals = this.#totals;
    const counts = { messages: 0, badRecords: 0 };
    try {
      const sent = await publishFile(file, this.producer, {
        ...this.options,
        onProgress: (fraction) => this.#reportProgress(fraction * file.sizeBytes),
        onSent: (count) => {
          counts.messages += count;
          totals.messages += count;
        },
        onBadRecord: (reason) => {
          counts.badRecords++;
          totals.badRecords++;
          this.#listFailure(file, reason);
          this.listener.onBadRecord(file, reason, counts.badRecords);
        },
      });
      if (!sent) return;
      totals.files++;
      totals.bytes += file.sizeBytes;
      this.listener.onFileSent(file, counts);
    } catch (error) {
      // These two are faults of the one file: it is broken, or it changed while it was read.
      if (!isKind(error, "input") && !isKind(error, "conflict")) throw error;
      totals.failedFiles++;
      this.#listFailure(file, messageOf(error));
      this.listener.onFileFailed(file, messageOf(error));
    }
    this.#reportProgress(file.sizeBytes);
    this.#doneBytes += file.sizeBytes;
  }

  #reportProgress(bytesOfCurrentFile: number): void {
    const doneBytes = this.#doneBytes + bytesOfCurrentFile;
    this.listener.onProgress({ doneBytes, totalBytes: this.#totalBytes, messages: this.#totals.messages });
  }

  #listFailure(file: Pick<FileContent, "location">, reason: string): void {
    const { failures } = this.#totals;
    if (failures.length < MAX_LISTED_FAILURES) failures.push({ file: file.location, reason });
  }
}
