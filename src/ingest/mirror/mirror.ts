/**
 * A mirror gives each topic of `--from` a table of its own, in one process. It only decides whose turn it is: all the
 * reading and writing is the ingest of one table (see `mirrored_table.ts`).
 *
 * 1. At each trigger, one poll lists the topics and their ends.
 * 2. A table whose topic has changed since its last turn joins a queue. The others cost nothing.
 * 3. A few tables at a time take their turn, at most one of them a heavy one. That bounds the memory.
 *
 * A table that fails is reported and left out. A stream gives it another turn later, at growing intervals.
 */
import { mapLimited, sleep } from "../../async.ts";
import { parseDuration } from "../../duration.ts";
import { SiltError } from "../../errors.ts";
import { sourceTypeOf } from "../../sources/registry.ts";
import type { Subscription, TopicState } from "../../sources/source_type.ts";
import { Workers } from "../../workers/pool.ts";
import { checkOptions } from "../check_options.ts";
import { loadPipeline, refOf } from "../plan/load_pipeline.ts";
import { isStream } from "../run_options.ts";
import { type MirrorContext, MirroredTable, type MirrorOptions, type TableReport } from "./mirrored_table.ts";
import { StorePool } from "./store_pool.ts";
import { checkTemplate } from "./table_template.ts";

const TURNS_AT_ONCE = 4;
const MIN_POLL_MS = 100;

/** `options.table` has placeholders. It throws only for what concerns all tables, such as a wrong broker. */
export async function runMirror(options: MirrorOptions): Promise<TableReport[]> {
  const intervalMs = isStream(options) ? parseDuration(options.trigger!, "--trigger, if not available-now,") : null;
  await using subscription = await subscribe(options);
  await using mirror = new Mirror(options, subscription);
  try {
    await (intervalMs === null ? mirror.catchUp() : mirror.follow(intervalMs));
  } catch (error) {
    if (!options.signal?.aborted) throw error;
  }
  return await mirror.finish();
}

/** Checks the options that all tables share, and connects. */
export async function subscribe(options: MirrorOptions): Promise<Subscription> {
  checkOptions(options);
  const { subscribe } = sourceTypeOf(options.from);
  if (!subscribe) throw new SiltError("usage", "a placeholder in --table needs --from kafka://HOST:PORT/TOPICS");
  const pipeline = options.pipeline === undefined ? undefined : await loadPipeline(refOf(options.pipeline));
  checkTemplate(options.table, { isDebezium: (options.format ?? pipeline?.format) === "debezium" });
  return await subscribe(options, { bounded: !isStream(options), warn: options.onWarning ?? (() => {}) });
}

class Mirror implements AsyncDisposable {
  readonly #context: MirrorContext;
  readonly #stop = new AbortController();
  /** By topic, also those that have since been deleted. */
  readonly #tables = new Map<string, MirroredTable>();
  /** The tables of the topics that the last poll found. */
  #current: MirroredTable[] | undefined;
  readonly #queue = new Set<MirroredTable>();
  readonly #turns = new Map<MirroredTable, Promise<void>>();

  constructor(options: MirrorOptions, subscription: Subscription) {
    this.#context = {
      options,
      subscription,
      pool: options.pool ?? new Workers(options.workers),
      stores: new StorePool(),
      signal: AbortSignal.any([this.#stop.signal, ...options.signal ? [options.signal] : []]),
      routes: () => this.#current ?? [],
      areOthersWaiting: () => this.#queue.size > 0,
    };
  }

  /** Takes what the topics had at the start. */
  async catchUp(): Promise<void> {
    const { options, signal } = this.#context;
    const tables = await this.#poll();
    while (this.#turns.size > 0) await Promise.all(this.#turns.values());
    if (options.group === undefined) return;
    // Only now does it wait for other members, or all its turns might wait for theirs, and theirs for its own.
    await mapLimited(tables, TURNS_AT_ONCE, async (table) => {
      if (!signal.aborted && !table.report.error) await table.takeTurn({ awaitsOthers: true });
    });
  }

  async follow(intervalMs: number): Promise<void> {
    const { signal } = this.#context;
    while (!signal.aborted) {
      const nextMs = performance.now() + Math.max(intervalMs, MIN_POLL_MS);
      await this.#poll();
      await sleep(nextMs - performance.now(), signal);
    }
  }

  /** Lets the turns under way end, and gives the reports in the order of the topics' names. */
  async finish(): Promise<TableReport[]> {
    const stopped = this.#context.options.signal?.aborted ?? false;
    this.#stop.abort();
    await Promise.all(this.#turns.values());
    await Promise.all(this.#tables.values().map((table) => table.finish()));
    return [...this.#tables.keys()].sort().map((topic) => ({ ...this.#tables.get(topic)!.report, stopped }));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.finish();
    await this.#context.pool.close();
  }

  async #poll(): Promise<MirroredTable[]> {
    const { options, subscription, signal } = this.#context;
    const states = await subscription.poll(signal);
    if (!this.#current) checkOffsetsNameTopics(options, states);
    const current = states.map((state) => {
      const table = this.#tables.get(state.topic) ?? new MirroredTable(this.#context, state);
      table.state = state;
      this.#tables.set(state.topic, table);
      return table;
    });
    for (const gone of new Set(this.#current).difference(new Set(current))) {
      this.#queue.delete(gone);
      options.onWarning?.(`topic ${gone.topic} no longer exists; ${gone.table} stays as it is`);
    }
    this.#current = current;
    for (const table of current) if (table.isDue && !this.#turns.has(table)) this.#queue.add(table);
    this.#startTurns();
    return current;
  }

  #startTurns(): void {
    for (const table of this.#queue) {
      if (this.#turns.size >= TURNS_AT_ONCE || this.#context.signal.aborted) return;
      if (table.isHeavy && this.#turns.keys().some((other) => other.isHeavy)) continue;
      // Some file systems take two such names for one folder. The second then finds the first one's positions there.
      const folder = table.table.toLowerCase();
      if (this.#turns.keys().some((other) => other.table.toLowerCase() === folder)) continue;
      this.#queue.delete(table);
      this.#turns.set(table, table.takeTurn().then(() => this.#endTurn(table)));
    }
  }

  #endTurn(table: MirroredTable): void {
    this.#turns.delete(table);
    if (table.hasBacklog && table.isDue) this.#queue.add(table);
    // Flags that suit no table are a mistake in the command, which waiting does not fix.
    if (this.#tables.values().every(({ report }) => report.error?.kind === "usage")) this.#stop.abort();
    this.#startTurns();
  }
}

/** Each table is given only its own topic's offsets, so nothing else would notice a mistyped name. */
function checkOffsetsNameTopics({ startingOffsets, replayFrom }: MirrorOptions, states: readonly TopicState[]): void {
  const named = [startingOffsets, replayFrom].flatMap((each) => typeof each === "object" ? Object.keys(each) : []);
  const unknown = named.find((name) => !states.some(({ topic }) => topic === name));
  if (unknown === undefined) return;
  throw new SiltError("usage", `the offsets name topic ${JSON.stringify(unknown)}, which --from does not match`);
}
