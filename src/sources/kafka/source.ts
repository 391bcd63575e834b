import { backoffMs, sleep } from "../../async.ts";
import { MessageList } from "../../kafka/protocol/message_list.ts";
import { SiltError } from "../../errors.ts";
import type { MessageBatch, Positions, Source, SourceOptions } from "../source.ts";
import { accessFrom } from "../../kafka/config/security.ts";
import {
  describe,
  KafkaCluster,
  OPENING_PATIENCE_MS,
  OUTAGE_PATIENCE_MS,
  type Partition,
} from "../../kafka/client/cluster.ts";
import { fetchPartitions } from "../../kafka/client/fetch.ts";
import { markGaps, vanishedPartitions } from "./data_loss.ts";
import { GroupSource, type ShareReader } from "./group_source.ts";
import { groupTerms } from "../../kafka/group/config.ts";
import { IdleWatch } from "./idle_watch.ts";
import { type Gap, Lane } from "./fetch_buffer.ts";
import { Merge } from "./interleave.ts";
import type { ExplicitOffsets } from "./offsets.ts";
import type { KafkaSettings } from "../../kafka/config/settings.ts";
import { checkStart, resolveStart, type Start } from "./start.ts";
import { type KafkaUrl, parseKafkaUrl } from "../../kafka/config/url.ts";

const DEFAULT_MAX_OFFSETS = 100_000;
/** Shared out among the partitions, within the two limits below. */
const FETCH_AHEAD_BYTES = 16 * 2 ** 20;
const MIN_PARTITION_BYTES = 2 ** 20;
const MAX_PARTITION_BYTES = 4 * 2 ** 20;
/** Ends a read that fetches much and keeps little, as in a long run of aborted records. */
const MAX_FETCHED_BYTES_PER_READ = 256 * 2 ** 20;
const MAX_EMPTY_FETCHES = 6;
const MAX_GAPS_IN_ERROR = 3;

export interface KafkaSourceOptions extends SourceOptions {
  /** For a topic of which the table has no position. The default is `earliest`. */
  readonly startingOffsets?: "earliest" | "latest" | ExplicitOffsets;
  /** In place of `startingOffsets`: each partition starts at its first message that is at least this late. */
  readonly startingTimestampMs?: number;
  /** The most messages in a batch, over all partitions. The default is 100,000. */
  readonly maxOffsetsPerTrigger?: number;
  /** What to do about offsets that are gone before they were read. The default is `fail`. */
  readonly onDataLoss?: "fail" | "skip";
  /** Client settings, as `kafkaSettings` gives them. */
  readonly kafka?: KafkaSettings;
  /** The consumer group to join at the first read. Only the partitions that it assigns are then read. */
  readonly group?: string;
}

export interface KafkaSource extends Source<MessageBatch> {
  /** The positions from which `read` would begin at `start`, for every partition. */
  resolve(start: Start): Promise<Map<string, number>>;
  /** The position that each partition has once all is read that is committed now. It does not wait out an outage. */
  ends(): Promise<Map<string, number>>;
}

/** Connects to the topics of a `kafka://` URL. It creates nothing, and without `group` joins nothing. */
export async function openKafkaSource(url: string | KafkaUrl, options: KafkaSourceOptions): Promise<KafkaSource> {
  const { startingOffsets, startingTimestampMs: timestampMs, maxOffsetsPerTrigger: max = DEFAULT_MAX_OFFSETS } =
    options;
  if (startingOffsets !== undefined && timestampMs !== undefined) {
    throw new SiltError("usage", "give either --starting-offsets or --starting-timestamp, not both");
  }
  if (!Number.isSafeInteger(max) || max < 1) {
    throw new SiltError("usage", `--max-offsets-per-trigger must be a whole number from 1 up, not ${max}`);
  }
  const start = timestampMs === undefined ? startingOffsets ?? "earliest" : { timestampMs };
  if (typeof url === "string") url = parseKafkaUrl(url);
  const access = await accessFrom(options.kafka);
  const terms = options.group === undefined ? undefined : groupTerms(options.group, options.kafka);
  const cluster = new KafkaCluster(url, access);
  try {
    const openingEnds = await cluster.retrying(() => cluster.offsets("stable"), { patienceMs: OPENING_PATIENCE_MS });
    checkStart(start, cluster.partitions);
    const reader = new TopicReader(cluster, { ...options, maxOffsetsPerTrigger: max, start, openingEnds });
    return terms
      ? new GroupSource(reader, { ...terms, url, access, bounded: options.bounded, warn: options.warn })
      : reader;
  } catch (error) {
    cluster.close();
    throw error;
  }
}

interface Settings extends KafkaSourceOptions {
  readonly maxOffsetsPerTrigger: number;
  readonly start: Start;
  readonly openingEnds: ReadonlyMap<string, number>;
}

class TopicReader implements ShareReader {
  readonly #cluster: KafkaCluster;
  readonly #settings: Settings;
  readonly #watch: IdleWatch;
  /** By position name. Only a cache: a lane that is not where the caller's position says is replaced. */
  #lanes = new Map<string, Lane>();
  #ends: ReadonlyMap<string, number>;
  #share: ReadonlySet<string> | undefined;

  constructor(cluster: KafkaCluster, settings: Settings) {
    this.#cluster = cluster;
    this.#settings = settings;
    this.#watch = new IdleWatch(cluster);
    this.#ends = settings.openingEnds;
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    try {
      if (signal?.aborted || (this.#watch.unchanged && this.#hasReadAll(positions))) return null;
      await this.#retrying(() => this.#survey(positions), signal);
      return await this.#firstStart(positions, signal) ?? await this.#nextBatch(positions, signal);
    } catch (error) {
      this.#lanes.clear();
      if (signal?.aborted) return null;
      throw error;
    }
  }

  async resolve(start: Start): Promise<Map<string, number>> {
    await this.#retrying(() => this.#cluster.refresh());
    checkStart(start, this.#cluster.partitions);
    return await this.#resolve({ start, partitions: this.#cluster.partitions });
  }

  async ends(): Promise<Map<string, number>> {
    const cluster = this.#cluster;
    const ask = () => cluster.refresh().then(() => cluster.offsets("stable"));
    const ends = await cluster.retrying(ask, { patienceMs: OPENING_PATIENCE_MS });
    return new Map(Array.from(ends, ([name, end]) => [name, end - 1]));
  }

  knownEnds(): Map<string, number> {
    return new Map(Array.from(this.#ownEnds(), ([name, end]) => [name, end - 1]));
  }

  restrictTo(share: ReadonlySet<string>): void {
    if (this.#share?.symmetricDifference(share).size === 0) return;
    this.#share = share;
    this.#watch.sawSomething();
  }

  close(): Promise<void> {
    this.#cluster.close();
    this.#lanes.clear();
    return Promise.resolve();
  }

  #ownEnds(): ReadonlyMap<string, number> {
    const share = this.#share;
    return share ? new Map([...this.#ends].filter(([name]) => share.has(name))) : this.#ends;
  }

  #retrying<T>(step: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const { bounded, warn } = this.#settings;
    return this.#cluster.retrying(step, { patienceMs: bounded ? OUTAGE_PATIENCE_MS : Infinity, signal, warn });
  }

  #resolve(what: { start: Start; partitions: readonly Partition[] }, signal?: AbortSignal) {
    const { openingEnds: latest, onDataLoss } = this.#settings;
    const options = { ...what, latest, allowOutOfRange: onDataLoss === "skip" };
    return this.#retrying(() => resolveStart(this.#cluster, options), signal);
  }

  /**
   * Fixes where this read stops, at one moment for all partitions. Otherwise a partition that is fetched later would
   * run ahead of one that was found empty a moment before.
   */
  async #survey(positions: Positions): Promise<void> {
    const cluster = this.#cluster;
    // Another writer may know of a partition that is new to this one.
    if (vanishedPartitions(cluster, positions).size > 0) await cluster.refresh();
    if (this.#settings.bounded) return;
    let ends = await cluster.offsets("stable");
    // Partitions are listed after the ends, so that none is missed that holds a message from before them.
    await cluster.refresh();
    if (cluster.partitions.length !== ends.size) ends = await cluster.offsets("stable");
    // What was fetched from a log that has since shrunk is no longer in it.
    for (const [name, end] of ends) if (end < (this.#ends.get(name) ?? 0)) this.#lanes.delete(name);
    this.#ends = ends;
    if (this.#hasReadAll(positions)) this.#watch.sawNothing(this.#ownEnds());
    else this.#watch.sawSomething();
  }

  #hasReadAll(positions: Positions): boolean {
    for (const [name, end] of this.#ownEnds()) {
      // A partition 0 without a position means a first start, which is still to be committed.
      if ((positions.get(name) ?? (name.endsWith(":0") ? undefined : -1)) !== end - 1) return false;
    }
    return true;
  }

  /** The resolved start of the topics that the table has never read, as a batch of its own. */
  async #firstStart(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | undefined> {
    const all = this.#cluster.partitions;
    const begun = new Set(all.filter(({ name }) => positions.get(name) !== undefined).map(({ topic }) => topic));
    const partitions = all.filter(({ topic }) => !begun.has(topic));
    if (partitions.length === 0) return undefined;
    const starts = await this.#resolve({ start: this.#settings.start, partitions }, signal);
    return {
      kind: "messages",
      messages: new MessageList(),
      positions: starts,
      taken: 0,
      remaining: this.#remaining(positions, starts),
    };
  }

  async #nextBatch(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    const lanes = this.#alignLanes(positions);
    const firstOffsets = lanes.map((lane) => lane.nextOffset);
    const gaps = vanishedPartitions(this.#cluster, positions);
    const ahead = lanes.filter((lane) => lane.nextOffset > lane.endOffset);
    if (ahead.length > 0) await this.#retrying(() => markGaps(this.#cluster, ahead), signal);

    const merge = new Merge(lanes, this.#settings.maxOffsetsPerTrigger);
    const hasMoved = (lane: Lane, index: number) => lane.nextOffset > firstOffsets[index];
    for (let fetchedBytes = 0; gaps.size === 0 && merge.advance();) {
      if (fetchedBytes >= MAX_FETCHED_BYTES_PER_READ && lanes.some(hasMoved)) break;
      fetchedBytes += await this.#fetch(lanes, signal);
    }

    // What came before a gap is handed over first. The next read then starts at the gap.
    if (lanes.some(hasMoved)) {
      const moved = new Map(lanes.filter(hasMoved).map((lane) => [lane.name, lane.nextOffset - 1]));
      const taken = lanes.reduce((sum, lane, index) => sum + lane.nextOffset - firstOffsets[index], 0);
      return {
        kind: "messages",
        messages: merge.messages,
        positions: moved,
        taken,
        remaining: this.#remaining(positions, moved),
      };
    }
    for (const { name, gap } of lanes) if (gap) gaps.set(name, gap);
    return gaps.size > 0 ? this.#settleGaps(gaps, positions) : null;
  }

  #alignLanes(positions: Positions): Lane[] {
    const own = this.#cluster.partitions.filter(({ name }) => this.#share?.has(name) ?? true);
    const lanes = own.map((partition) => {
      const nextOffset = (positions.get(partition.name) ?? -1) + 1;
      const cached = this.#lanes.get(partition.name);
      const lane = cached?.nextOffset === nextOffset && !cached.gap ? cached : new Lane(partition, nextOffset);
      lane.endOffset = this.#ends.get(partition.name) ?? 0;
      return lane;
    });
    this.#lanes = new Map(lanes.map((lane) => [lane.name, lane]));
    return lanes;
  }

  /** Fetches for the starved lanes, and for those that soon will be. Returns the number of bytes received. */
  async #fetch(lanes: readonly Lane[], signal?: AbortSignal): Promise<number> {
    const share = Math.floor(FETCH_AHEAD_BYTES / lanes.length);
    const partitionBytes = Math.max(MIN_PARTITION_BYTES, Math.min(MAX_PARTITION_BYTES, share));
    const starved = lanes.filter((lane) => lane.starved);
    const low = lanes.filter((lane) =>
      !lane.starved && lane.fetchOffset < lane.endOffset && lane.queuedBytes + lane.headBytes < partitionBytes / 4
    );
    // Only the first partition of a request is sure to get a batch of any size, so a starved one leads.
    const partitions = [...starved, ...low];
    const replies = await this.#retrying(() => fetchPartitions(this.#cluster, { partitions, partitionBytes }), signal);

    let fetchedBytes = 0;
    for (const lane of partitions) {
      const reply = replies.get(lane.name);
      if (reply && lane.accept(reply)) fetchedBytes += reply.bytes.length;
    }
    // A lane that still has messages hands those over before it is asked whether the rest is gone.
    const refused = starved.filter(({ name }) => replies.get(name)?.outOfRange);
    if (refused.length > 0) await this.#retrying(() => markGaps(this.#cluster, refused), signal);
    if (fetchedBytes === 0 && !starved.some((lane) => lane.gap)) {
      await this.#waitOrGiveUp(starved.filter(({ name }) => replies.has(name)), signal);
    }
    return fetchedBytes;
  }

  /**
   * A broker sends nothing for offsets that exist when compaction has emptied the log's tail, but also when its remote
   * storage is slow. The two look alike, so such a lane is left out of this read and its position stays where it is.
   */
  async #waitOrGiveUp(empty: readonly Lane[], signal?: AbortSignal): Promise<void> {
    for (const lane of empty) {
      if (++lane.emptyFetches === MAX_EMPTY_FETCHES) {
        const range = `offsets ${lane.nextOffset} to ${lane.endOffset - 1}`;
        this.#settings.warn(`${describe(lane)}: the broker sends nothing for ${range}; a later read asks again`);
      }
      if (lane.emptyFetches >= MAX_EMPTY_FETCHES) lane.endOffset = lane.nextOffset;
    }
    const waiting = empty.find((lane) => lane.starved);
    if (waiting || empty.length === 0) {
      await sleep(backoffMs(waiting?.emptyFetches ?? 0, { baseMs: 50, maxMs: 1_000 }), signal);
    }
  }

  #settleGaps(gaps: ReadonlyMap<string, Gap>, positions: Positions): MessageBatch {
    if (this.#settings.onDataLoss !== "skip") {
      const texts = Array.from(gaps.values(), ({ text }) => text).slice(0, MAX_GAPS_IN_ERROR);
      if (gaps.size > texts.length) texts.push(`likewise ${gaps.size - texts.length} more`);
      throw new SiltError("data-loss", `${texts.join("; ")}; pass --on-data-loss skip to go on with what is left`);
    }
    const notes = Array.from(
      gaps.values(),
      ({ text, resumeOffset }) => `${text}; going on from offset ${resumeOffset}`,
    );
    for (const note of notes) this.#settings.warn(note);
    const moved = new Map(Array.from(gaps, ([name, { resumeOffset }]) => [name, resumeOffset - 1]));
    return {
      kind: "messages",
      messages: new MessageList(),
      positions: moved,
      notes,
      taken: 0,
      remaining: this.#remaining(positions, moved),
    };
  }

  #remaining(positions: Positions, moved: ReadonlyMap<string, number>): number {
    let remaining = 0;
    for (const [name, end] of this.#ownEnds()) {
      remaining += Math.max(0, end - 1 - (moved.get(name) ?? positions.get(name) ?? -1));
    }
    return remaining;
  }
}
