/**
 * Reads batches from the partitions of some topics. It keeps no positions: each `read` is given the table's.
 *
 * 1. List each partition's end offset, where this read stops. A bounded source keeps the ends that it opened with.
 * 2. If the table has never read a topic, return its starting offsets as a batch without messages.
 * 3. Put a fetch buffer at each partition's position, keeping those of the last read that are already there.
 * 4. Interleave the buffers by timestamp, fetching whenever one runs dry, until the batch is full or all is read.
 * 5. If nothing could be read because offsets are gone, fail or skip them, as `onDataLoss` says.
 *
 * It works in the client's terms (partition keys, next offsets). `offsets.ts` converts to and from positions.
 */
import { backoffMs, sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import { type KafkaCluster, OPENING_RETRY_TIMEOUT_MS, outageTimeoutMs } from "../../kafka/client/cluster.ts";
import { fetchPartitions } from "../../kafka/client/fetch.ts";
import { MessageList } from "../../kafka/protocol/message_list.ts";
import {
  describePartition,
  parsePartitionKey,
  type PartitionKey,
  type PartitionOffsets,
  type TopicPartition,
} from "../../kafka/topic_partition.ts";
import { lagOf, type LogStart, type MessageBatch, type Positions, type Source, type SourceOptions } from "../source.ts";
import { detectDataLoss, findVanishedPartitions } from "./data_loss.ts";
import { type DataLoss, FetchBuffer } from "./fetch_buffer.ts";
import { IdleWatch } from "./idle_watch.ts";
import { Interleaver } from "./interleave.ts";
import { nextOffsetOf, positionOf, toPositions } from "./offsets.ts";
import { checkStart, resolveStart } from "./start.ts";

/** Shared out among the partitions, within the two limits below. */
const FETCH_AHEAD_BYTES = 16 * 2 ** 20;
const MIN_PARTITION_BYTES = 2 ** 20;
const MAX_PARTITION_BYTES = 4 * 2 ** 20;
/** Ends a read that fetches much and keeps little, as in a long run of aborted records. */
const MAX_FETCHED_BYTES_PER_READ = 256 * 2 ** 20;
const MAX_EMPTY_FETCHES = 6;
const MAX_LOSSES_IN_ERROR = 3;

export interface KafkaSource extends Source<MessageBatch> {
  /** The positions from which `read` would begin at `start`, for every partition. */
  resolve(start: LogStart): Promise<Map<string, number>>;
  /** The position that each partition has once all is read that is committed now. It does not wait out an outage. */
  ends(): Promise<Map<string, number>>;
}

export interface ReaderSettings extends SourceOptions {
  readonly maxMessages: number;
  readonly onDataLoss: "fail" | "skip" | undefined;
  /** For a topic of which the table has no position. */
  readonly start: LogStart;
  /** The last stable offsets when the source was opened. */
  readonly openingEnds: PartitionOffsets;
}

export class TopicReader implements KafkaSource {
  readonly #cluster: KafkaCluster;
  readonly #settings: ReaderSettings;
  readonly #watch: IdleWatch;
  /** Only a cache: a buffer that is not where the caller's position says is replaced. */
  #buffers = new Map<PartitionKey, FetchBuffer>();
  #ends: PartitionOffsets;
  /** The partitions to read. Undefined stands for all. */
  #assignment: ReadonlySet<PartitionKey> | undefined;

  constructor(cluster: KafkaCluster, settings: ReaderSettings) {
    this.#cluster = cluster;
    this.#settings = settings;
    this.#watch = new IdleWatch(cluster);
    this.#ends = settings.openingEnds;
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    try {
      if (signal?.aborted || (this.#watch.unchanged && this.#hasReadAll(positions))) return null;
      await this.#retry(() => this.#listEndOffsets(positions), signal);
      return await this.#resolveNewTopics(positions, signal) ?? await this.#readBatch(positions, signal);
    } catch (error) {
      this.#buffers.clear();
      if (signal?.aborted) return null;
      throw error;
    }
  }

  async resolve(start: LogStart): Promise<Map<string, number>> {
    await this.#retry(() => this.#cluster.refresh());
    checkStart(start, this.#cluster.partitions);
    return toPositions(await this.#resolveStart(start, this.#cluster.partitions));
  }

  async ends(): Promise<Map<string, number>> {
    const cluster = this.#cluster;
    const ask = () => cluster.refresh().then(() => cluster.listOffsets("stable"));
    const ends = await cluster.retry(ask, { retryTimeoutMs: OPENING_RETRY_TIMEOUT_MS });
    return toPositions(ends);
  }

  knownEnds(): Map<string, number> {
    return toPositions(this.#assignedEnds());
  }

  /** From now on reads, and counts the lag of, only these partitions. */
  restrictTo(assignment: ReadonlySet<PartitionKey>): void {
    if (this.#assignment?.symmetricDifference(assignment).size === 0) return;
    this.#assignment = assignment;
    this.#watch.reset();
  }

  close(): Promise<void> {
    this.#cluster.close();
    this.#buffers.clear();
    return Promise.resolve();
  }

  #assignedEnds(): PartitionOffsets {
    const assignment = this.#assignment;
    return assignment ? new Map([...this.#ends].filter(([key]) => assignment.has(key))) : this.#ends;
  }

  #retry<T>(step: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const { bounded, warn } = this.#settings;
    return this.#cluster.retry(step, { retryTimeoutMs: outageTimeoutMs(bounded), signal, warn });
  }

  #resolveStart(
    start: LogStart,
    partitions: readonly TopicPartition[],
    signal?: AbortSignal,
  ): Promise<PartitionOffsets> {
    const { openingEnds: latest, onDataLoss } = this.#settings;
    const options = { start, partitions, latest, allowOutOfRange: onDataLoss === "skip" };
    return this.#retry(() => resolveStart(this.#cluster, options), signal);
  }

  /**
   * Fixes where this read stops, at one moment for all partitions. Otherwise a partition that is fetched later would
   * run ahead of one that was found empty a moment before.
   */
  async #listEndOffsets(positions: Positions): Promise<void> {
    const cluster = this.#cluster;
    // Another writer may know of a partition that is new to this one.
    if (findVanishedPartitions(cluster, positions).size > 0) await cluster.refresh();
    if (this.#settings.bounded) return;
    let ends = await cluster.listOffsets("stable");
    // Partitions are listed after the ends, so that none is missed that holds a message from before them.
    await cluster.refresh();
    if (cluster.partitions.length !== ends.size) ends = await cluster.listOffsets("stable");
    // What was fetched from a log that has since shrunk is no longer in it.
    for (const [key, end] of ends) if (end < (this.#ends.get(key) ?? 0)) this.#buffers.delete(key);
    this.#ends = ends;
    if (this.#hasReadAll(positions)) this.#watch.noteCaughtUp(this.#assignedEnds());
    else this.#watch.reset();
  }

  #hasReadAll(positions: Positions): boolean {
    for (const [key, end] of this.#assignedEnds()) {
      // A topic whose partition 0 has no position is new. Its start is still to be committed, even if it is empty.
      const isNewTopic = positionOf(positions, key) === undefined && parsePartitionKey(key).partition === 0;
      if (isNewTopic || nextOffsetOf(positions, key) !== end) return false;
    }
    return true;
  }

  /** The resolved start of the topics that the table has never read, as a batch of its own. */
  async #resolveNewTopics(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | undefined> {
    const all = this.#cluster.partitions;
    const withPosition = all.filter(({ key }) => positionOf(positions, key) !== undefined);
    const begun = new Set(withPosition.map(({ topic }) => topic));
    const partitions = all.filter(({ topic }) => !begun.has(topic));
    if (partitions.length === 0) return undefined;
    return this.#createEmptyBatch(positions, await this.#resolveStart(this.#settings.start, partitions, signal));
  }

  async #readBatch(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    const buffers = this.#alignBuffers(positions);
    const firstOffsets = buffers.map((buffer) => buffer.nextOffset);
    const losses = findVanishedPartitions(this.#cluster, positions);
    const ahead = buffers.filter((buffer) => buffer.nextOffset > buffer.endOffset);
    if (ahead.length > 0) await this.#retry(() => detectDataLoss(this.#cluster, ahead), signal);

    const interleaver = new Interleaver(buffers, this.#settings.maxMessages);
    const hasMoved = (buffer: FetchBuffer, index: number) => buffer.nextOffset > firstOffsets[index];
    let fetchedBytes = 0;
    while (losses.size === 0 && interleaver.advance()) {
      if (fetchedBytes >= MAX_FETCHED_BYTES_PER_READ && buffers.some(hasMoved)) break;
      fetchedBytes += await this.#fetch(buffers, signal);
    }

    // What came before lost offsets is handed over first. The next read then starts at them, and reports them.
    if (buffers.some(hasMoved)) {
      const moved = new Map(buffers.filter(hasMoved).map((buffer) => [buffer.key, buffer.nextOffset]));
      const taken = buffers.reduce((sum, buffer, index) => sum + buffer.nextOffset - firstOffsets[index], 0);
      return { ...this.#createEmptyBatch(positions, moved), messages: interleaver.messages, taken };
    }
    for (const { key, dataLoss } of buffers) if (dataLoss) losses.set(key, dataLoss);
    return losses.size > 0 ? this.#failOrSkip(losses, positions) : null;
  }

  #alignBuffers(positions: Positions): FetchBuffer[] {
    const own = this.#cluster.partitions.filter(({ key }) => this.#assignment?.has(key) ?? true);
    const buffers = own.map((partition) => {
      const nextOffset = nextOffsetOf(positions, partition.key);
      const cached = this.#buffers.get(partition.key);
      const isReusable = cached?.nextOffset === nextOffset && !cached.dataLoss;
      const buffer = isReusable ? cached : new FetchBuffer(partition, nextOffset);
      buffer.endOffset = this.#ends.get(partition.key) ?? 0;
      return buffer;
    });
    this.#buffers = new Map(buffers.map((buffer) => [buffer.key, buffer]));
    return buffers;
  }

  /** Fetches for the starved buffers, and for those that soon will be. Returns the number of bytes received. */
  async #fetch(buffers: readonly FetchBuffer[], signal?: AbortSignal): Promise<number> {
    const evenBytes = Math.floor(FETCH_AHEAD_BYTES / buffers.length);
    const partitionBytes = Math.max(MIN_PARTITION_BYTES, Math.min(MAX_PARTITION_BYTES, evenBytes));
    const starved = buffers.filter((buffer) => buffer.starved);
    const low = buffers.filter((buffer) =>
      !buffer.starved && buffer.fetchOffset < buffer.endOffset &&
      buffer.queuedBytes + buffer.headBytes < partitionBytes / 4
    );
    // Only the first partition of a request is sure to get a batch of any size, so a starved one leads.
    const partitions = [...starved, ...low];
    const replies = await this.#retry(() => fetchPartitions(this.#cluster, { partitions, partitionBytes }), signal);

    let fetchedBytes = 0;
    for (const buffer of partitions) {
      const reply = replies.get(buffer.key);
      if (reply && buffer.accept(reply)) fetchedBytes += reply.bytes.length;
    }
    // A buffer that still has messages hands those over before it is asked whether the rest is gone.
    const outOfRange = starved.filter(({ key }) => replies.get(key)?.outOfRange);
    if (outOfRange.length > 0) await this.#retry(() => detectDataLoss(this.#cluster, outOfRange), signal);
    if (fetchedBytes === 0 && !starved.some((buffer) => buffer.dataLoss)) {
      await this.#waitOrGiveUp(starved.filter(({ key }) => replies.has(key)), signal);
    }
    return fetchedBytes;
  }

  /**
   * A broker sends nothing for offsets that exist when compaction has emptied the log's tail, but also when its remote
   * storage is slow. The two look alike, so such a buffer is left out of this read and its position stays where it is.
   */
  async #waitOrGiveUp(empty: readonly FetchBuffer[], signal?: AbortSignal): Promise<void> {
    for (const buffer of empty) {
      buffer.emptyFetches++;
      if (buffer.emptyFetches === MAX_EMPTY_FETCHES) {
        const range = `offsets ${buffer.nextOffset} to ${buffer.endOffset - 1}`;
        this.#settings.warn(
          `${describePartition(buffer)}: the broker sends nothing for ${range}; a later read asks again`,
        );
      }
      if (buffer.emptyFetches >= MAX_EMPTY_FETCHES) buffer.endOffset = buffer.nextOffset;
    }
    const waiting = empty.find((buffer) => buffer.starved);
    if (waiting || empty.length === 0) {
      await sleep(backoffMs(waiting?.emptyFetches ?? 0, { baseMs: 50, maxMs: 1_000 }), signal);
    }
  }

  #failOrSkip(losses: ReadonlyMap<PartitionKey, DataLoss>, positions: Positions): MessageBatch {
    if (this.#settings.onDataLoss !== "skip") {
      const texts = Array.from(losses.values(), ({ text }) => text).slice(0, MAX_LOSSES_IN_ERROR);
      if (losses.size > texts.length) texts.push(`likewise ${losses.size - texts.length} more`);
      throw new SiltError("data-loss", `${texts.join("; ")}; pass --on-data-loss skip to go on with what is left`);
    }
    const notes = Array.from(
      losses.values(),
      ({ text, resumeOffset }) => `${text}; going on from offset ${resumeOffset}`,
    );
    for (const note of notes) this.#settings.warn(note);
    const resumeOffsets = new Map(Array.from(losses, ([key, { resumeOffset }]) => [key, resumeOffset]));
    return { ...this.#createEmptyBatch(positions, resumeOffsets), notes };
  }

  /** A batch without messages, which moves some partitions from `positions` to `nextOffsets`. */
  #createEmptyBatch(positions: Positions, nextOffsets: PartitionOffsets): MessageBatch {
    const moved = toPositions(nextOffsets);
    let remaining = 0;
    for (const [name, end] of this.knownEnds()) {
      remaining += lagOf(end, moved.get(name) ?? positions.get(name));
    }
    return { kind: "messages", messages: new MessageList(), positions: moved, taken: 0, remaining };
  }
}
