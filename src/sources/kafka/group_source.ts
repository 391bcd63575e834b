/**
 * A source that reads its share of a consumer group's partitions. The group only spreads the work. That no message is
 * lost or doubled rests on the table, which refuses a batch whose positions have moved.
 */
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import { sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import type { MessageBatch, Positions, SourceOptions } from "../source.ts";
import { describe } from "../../kafka/client/cluster.ts";
import type { FromMember, MemberOptions, Share, ToMember } from "../../kafka/group/config.ts";
import { partitionNamed } from "./offsets.ts";
import type { KafkaSource } from "./source.ts";
import type { Start } from "./start.ts";

const WAIT_MS = 250;
const LEAVE_TIMEOUT_MS = 6_000;
/** More than one, so that a dead member is replaced first. */
const SESSIONS_BEFORE_HELPING = 2;

export interface ShareReader extends KafkaSource {
  knownEnds(): Map<string, number>;
  /** From now on reads, and counts the lag of, only these partitions. */
  restrictTo(share: ReadonlySet<string>): void;
}

export class GroupSource implements KafkaSource {
  readonly shared = true;
  waiting = false;
  /** The last position of every partition when the source was opened. */
  readonly #goal: ReadonlyMap<string, number>;
  readonly #left = Promise.withResolvers<void>();
  #thread: Worker | undefined;
  #news = new AbortController();
  #failure: unknown;
  #share: Share | null = null;
  /** The generation under which the latest batch was read, and the positions that the thread was given in it. */
  #generation = -1;
  readonly #mirrored = new Map<string, number>();
  /** The positions that a bounded member is waiting on, and since when they have stood still. */
  #awaited = { state: "", sinceMs: 0 };
  #helping: string[] = [];

  constructor(private readonly reader: ShareReader, private readonly options: MemberOptions & SourceOptions) {
    this.#goal = reader.knownEnds();
    reader.restrictTo(new Set());
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<MessageBatch | null> {
    this.waiting = false;
    if (this.#failure) throw this.#failure;
    if (signal?.aborted) return null;
    this.#thread ??= this.#startThread();
    this.#news = new AbortController();
    const share = this.#share;
    if (!share) return await this.#wait(signal);
    if (share.generation !== this.#generation) {
      this.#generation = share.generation;
      this.#mirrored.clear();
      this.#helping = [];
      this.#awaited.state = "";
    }
    // This also makes up for a member that died between its commit and its mirror.
    this.#mirror(share.names, positions);
    const names = share.names.union(new Set(this.#helping));
    this.reader.restrictTo(names);
    const batch = await this.reader.read(positions, signal);
    if (batch) this.#awaited.state = "";
    if (batch || !this.options.bounded || signal?.aborted) return batch;

    // Whoever holds the other partitions may die, or end at an earlier goal. So only the table can say that all is in.
    const behind = [...this.#goal.keys()]
      .filter((name) => !names.has(name) && (positions.get(name) ?? -1) < this.#goal.get(name)!);
    if (behind.length === 0) {
      this.#mirror(this.#goal.keys(), positions);
      return null;
    }
    this.#helpIfStuck(behind, positions);
    return await this.#wait(signal);
  }

  committed(positions: ReadonlyMap<string, number>): void {
    this.#mirror(positions.keys(), positions);
  }

  resolve(start: Start): Promise<Map<string, number>> {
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
    await sleep(WAIT_MS, signal ? AbortSignal.any([signal, this.#news.signal]) : this.#news.signal);
    this.waiting = !signal?.aborted;
    return null;
  }

  /** A live owner may never get there: it may hang, have a long trigger, or be waiting for this member in turn. */
  #helpIfStuck(behind: readonly string[], positions: Positions): void {
    const state = behind.map((name) => `${name}=${positions.get(name)}`).join();
    const nowMs = performance.now();
    if (state !== this.#awaited.state) this.#awaited = { state, sinceMs: nowMs };
    const { sessionMs, groupId, warn } = this.options;
    const stillMs = nowMs - this.#awaited.sinceMs;
    if (stillMs < SESSIONS_BEFORE_HELPING * sessionMs) return;
    const what = describe(partitionNamed(behind[0])) + (behind.length > 1 ? ` and ${behind.length - 1} more` : "");
    warn(`group ${groupId}: ${what} did not move for ${Math.round(stillMs / 1000)} s; this member takes over`);
    this.#helping.push(...behind);
  }

  #mirror(names: Iterable<string>, positions: Positions): void {
    const changed = new Map<string, number>();
    for (const name of names) {
      const position = positions.get(name);
      if (position === undefined || position === this.#mirrored.get(name)) continue;
      this.#mirrored.set(name, position);
      changed.set(name, position);
    }
    if (changed.size > 0) this.#send({ mirror: { generation: this.#generation, positions: changed } });
  }

  #send(order: ToMember): void {
    this.#thread?.postMessage(order);
  }

  #startThread(): Worker {
    const { warn, ...workerData } = this.options;
    // The package is plain JavaScript, where a clone is TypeScript.
    const url = new URL(`../../kafka/group/member_thread${extname(import.meta.url)}`, import.meta.url);
    const end = (cause: unknown) => {
      this.#failure ??= cause;
      this.#left.resolve();
    };
    const ended = () => end(new Error(`the thread of group ${workerData.groupId} has ended`));
    return new Worker(url, { workerData }).on("error", end).on("exit", ended).on("message", (news: FromMember) => {
      if ("share" in news) this.#share = news.share;
      else if ("warning" in news) warn(news.warning);
      else if ("failure" in news) this.#failure ??= new SiltError(news.failure.kind, news.failure.message);
      else ended();
      this.#news.abort();
    });
  }
}
