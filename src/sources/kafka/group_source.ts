/**
 * A source that reads the partitions which a consumer group assigns to it. The group only spreads the work. That no
 * message is lost or duplicated rests on the table, which refuses a batch whose positions have moved.
 *
 * The group member runs in a thread of its own, from the first read on. Each read does the following:
 *
 * 1. Waits briefly, if there is no assignment.
 * 2. Commits the table's positions as the group's offsets, for tools that watch lag.
 * 3. Restricts the `TopicReader` to the assignment, and reads.
 * 4. If the source is bounded and its own partitions are done, waits until the table has the other members' too, and
 *    takes over those that stall.
 */
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import { sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import type { Assignment, MemberCommand, MemberEvent, MemberOptions } from "../../kafka/group/config.ts";
import { describePartition, parsePartitionKey, type PartitionKey } from "../../kafka/topic_partition.ts";
import type { LogStart, MessageBatch, Positions, SourceOptions } from "../source.ts";
import { nextOffsetOf, partitionNamed, positionOf } from "./offsets.ts";
import type { KafkaSource, TopicReader } from "./topic_reader.ts";

const WAIT_MS = 250;
const LEAVE_TIMEOUT_MS = 6_000;
/** More than one, so that a dead member is replaced first. */
const SESSIONS_BEFORE_TAKEOVER = 2;

export class GroupSource implements KafkaSource {
  readonly shared = true;
  waiting = false;
  readonly #left = Promise.withResolvers<void>();
  #thread: Worker | undefined;
  /** Aborted by any event from the thread, which cuts a wait short. */
  #wake = new AbortController();
  #failure: unknown;
  #assignment: Assignment | null = null;
  /** The generation under which the latest batch was read, and the positions that the thread was given in it. */
  #generation = -1;
  readonly #sentPositions = new Map<PartitionKey, number>();
  /** The positions that a bounded member is waiting on, and since when they have stood still. */
  #awaited = { state: "", sinceMs: 0 };
  #takenOver: PartitionKey[] = [];

  constructor(private readonly reader: TopicReader, private readonly options: MemberOptions & SourceOptions) {
    reader.restrictTo(new Set());
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    this.waiting = false;
    if (this.#failure) throw this.#failure;
    if (signal?.aborted) return null;
    this.#thread ??= this.#startThread();
    this.#wake = new AbortController();
    const assignment = this.#assignment;
    if (!assignment) return await this.#wait(signal);
    if (assignment.generation !== this.#generation) {
      this.#generation = assignment.generation;
      this.#sentPositions.clear();
      this.#takenOver = [];
      this.#awaited.state = "";
    }
    // This also makes up for a member that died between its table commit and its offset commit.
    this.#commitOffsets(assignment.partitions, positions);
    const own = assignment.partitions.union(new Set(this.#takenOver));
    this.reader.restrictTo(own);
    const batch = await this.reader.read(positions, signal);
    if (batch) this.#awaited.state = "";
    if (batch || !this.options.bounded || signal?.aborted) return batch;

    // Whoever holds the other partitions may die, or end at an earlier goal. So only the table can say that all is in.
    const goal = this.reader.endOffsets;
    const behind = [...goal.keys()].filter((key) => !own.has(key) && nextOffsetOf(positions, key) < goal.get(key)!);
    if (behind.length === 0) {
      this.#commitOffsets(goal.keys(), positions);
      return null;
    }
    this.#takeOverIfStalled(behind, positions);
    return await this.#wait(signal);
  }

  committed(positions: ReadonlyMap<string, number>): void {
    const keys = Array.from(positions.keys(), (name) => partitionNamed(name).key);
    this.#commitOffsets(keys, positions);
  }

  resolve(start: LogStart): Promise<Map<string, number>> {
    return this.reader.resolve(start);
  }

  ends(): Promise<Map<string, number>> {
    return this.reader.ends();
  }

  knownEnds(): Map<string, number> {
    return this.reader.knownEnds();
  }

  async close(): Promise<void> {
    await this.reader.close();
    this.#failure ??= new SiltError("usage", "the connection to Kafka is closed");
    if (!this.#thread) return;
    this.#send({ leave: true });
    const timer = setTimeout(this.#left.resolve, LEAVE_TIMEOUT_MS);
    await this.#left.promise;
    clearTimeout(timer);
    await this.#thread.terminate();
  }

  /** Waits only a little, because the positions that it was given grow stale meanwhile. */
  async #wait(signal?: AbortSignal): Promise<null> {
    await sleep(WAIT_MS, signal ? AbortSignal.any([signal, this.#wake.signal]) : this.#wake.signal);
    this.waiting = !signal?.aborted;
    return null;
  }

  /** A live owner may never get there: it may hang, have a long trigger, or be waiting for this member in turn. */
  #takeOverIfStalled(behind: readonly PartitionKey[], positions: Positions): void {
    const state = behind.map((key) => `${key}=${positionOf(positions, key)}`).join();
    const nowMs = performance.now();
    if (state !== this.#awaited.state) this.#awaited = { state, sinceMs: nowMs };
    const { sessionMs, groupId, warn } = this.options;
    const stillMs = nowMs - this.#awaited.sinceMs;
    if (stillMs < SESSIONS_BEFORE_TAKEOVER * sessionMs) return;
    const others = behind.length > 1 ? ` and ${behind.length - 1} more` : "";
    const what = describePartition(parsePartitionKey(behind[0])) + others;
    warn(`group ${groupId}: ${what} did not move for ${Math.round(stillMs / 1000)} s; this member takes over`);
    this.#takenOver.push(...behind);
  }

  /** Has the member commit those of the positions that it has not been sent yet. */
  #commitOffsets(keys: Iterable<PartitionKey>, positions: Positions): void {
    const offsets = new Map<PartitionKey, number>();
    for (const key of keys) {
      const position = positionOf(positions, key);
      if (position === undefined || position === this.#sentPositions.get(key)) continue;
      this.#sentPositions.set(key, position);
      offsets.set(key, position + 1);
    }
    if (offsets.size > 0) this.#send({ commit: { generation: this.#generation, offsets } });
  }

  #send(command: MemberCommand): void {
    this.#thread?.postMessage(command);
  }

  #startThread(): Worker {
    const { warn, ...workerData } = this.options;
    // The file ends in .js in the packed release, and in .ts in a checkout.
    const url = new URL(`../../kafka/group/member_thread${extname(import.meta.url)}`, import.meta.url);
    const end = (cause: unknown) => {
      this.#failure ??= cause;
      this.#left.resolve();
    };
    const ended = () => end(new Error(`the thread of group ${workerData.groupId} has ended`));
    const onEvent = (event: MemberEvent) => {
      if ("assignment" in event) this.#assignment = event.assignment;
      else if ("warning" in event) warn(event.warning);
      else if ("failure" in event) this.#failure ??= new SiltError(event.failure.kind, event.failure.message);
      else ended();
      this.#wake.abort();
    };
    return new Worker(url, { workerData }).on("error", end).on("exit", ended).on("message", onEvent);
  }
}
