/**
 * A source that reads the partitions which a consumer group assigns to it. The group only spreads the work. That no
 * message is lost or duplicated rests on the table, which refuses a batch whose positions have moved.
 *
 * The group member runs in a thread of its own, from the first read on. Each read does the following:
 *
 * 1. Waits briefly, if there is no assignment.
 * 2. Commits the table's positions as the group's offsets, for tools that watch lag.
 * 3. Restricts the `TopicReader` to the assignment, and reads.
 * 4. If the job is meant to end and its own partitions are done, waits until the table has the other members' too, and
 *    takes over those that stall.
 */
import { SiltError } from "../../errors.ts";
import type { MemberHandle } from "../../kafka/group/member_handle.ts";
import { describePartition, parsePartitionKey, type PartitionKey } from "../../kafka/topic_partition.ts";
import type { LogStart, MessageBatch, Positions } from "../source.ts";
import { nextOffsetOf, partitionNamed, positionOf } from "./offsets.ts";
import type { KafkaSource, TopicReader } from "./topic_reader.ts";

const WAIT_MS = 250;
/** More than one, so that a dead member is replaced first. */
const SESSIONS_BEFORE_TAKEOVER = 2;

export interface GroupSourceOptions {
  readonly member: MemberHandle;
  /** Whether the member outlives this source, as one that serves many tables does. */
  readonly isMemberLent?: boolean;
  /** Whether to take step 4. */
  readonly awaitsOthers: boolean;
  readonly warn: (line: string) => void;
}

export class GroupSource implements KafkaSource {
  readonly shared = true;
  waiting = false;
  #isClosed = false;
  /** The generation under which the latest batch was read, and the positions that the thread was given in it. */
  #generation = -1;
  readonly #sentPositions = new Map<PartitionKey, number>();
  /** The positions that a bounded member is waiting on, and since when they have stood still. */
  #awaited = { state: "", sinceMs: 0 };
  #takenOver: PartitionKey[] = [];

  constructor(private readonly reader: TopicReader, private readonly options: GroupSourceOptions) {
    reader.restrictTo(new Set());
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    this.waiting = false;
    if (this.#isClosed) throw new SiltError("usage", "the connection to Kafka is closed");
    if (signal?.aborted) return null;
    const assignment = this.options.member.pollAssignment();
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
    if (batch || !this.options.awaitsOthers || signal?.aborted) return batch;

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
    this.#isClosed = true;
    if (!this.options.isMemberLent) await this.options.member.leave();
  }

  /** Waits only a little, because the positions that it was given grow stale meanwhile. */
  async #wait(signal?: AbortSignal): Promise<null> {
    await this.options.member.awaitEvent(WAIT_MS, signal);
    this.waiting = !signal?.aborted;
    return null;
  }

  /** A live owner may never get there: it may hang, have a long trigger, or be waiting for this member in turn. */
  #takeOverIfStalled(behind: readonly PartitionKey[], positions: Positions): void {
    const state = behind.map((key) => `${key}=${positionOf(positions, key)}`).join();
    const nowMs = performance.now();
    if (state !== this.#awaited.state) this.#awaited = { state, sinceMs: nowMs };
    const { member, warn } = this.options;
    const { sessionMs, groupId } = member.options;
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
    if (offsets.size > 0) this.options.member.commit({ generation: this.#generation, offsets });
  }
}
