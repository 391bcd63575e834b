/**
 * Source positions, kept in the table as `txn` actions, and committed together with the rows that they account for.
 * See https://github.com/delta-io/delta/blob/master/PROTOCOL.md#transaction-identifiers.
 *
 * The id of such an action is a stored format. It is `APP:NAME` for the position that the source calls NAME, and
 * `APP:replay:NAME` for the cursor of a replay. During a replay the source reads from the cursor, and the position
 * stays where it was, as the high-water mark up to which messages have been seen before. What else a
 * source stores is `APP:meta:NAME`.
 */
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { sourceTypeOfPosition } from "../../sources/registry.ts";
import type { Positions, SourceBatch } from "../../sources/source.ts";
import type { PositionMeasure, StoredPosition } from "../../sources/source_type.ts";
import { UNREAD } from "../../table/maintenance/restore.ts";
import type { Transaction } from "../../table/transaction.ts";

export const DEFAULT_APP_ID = "silt";
/** Its version is that which the table had before its last rebuild, plus one. */
export const REBUILD_TXN_ID = "silt:rebuild";

/** Notes in a transaction, on the table or on its dead letters, that the version `rebuilt` of the table is rebuilt. */
export function markRebuild(transaction: Transaction, rebuilt: { version: number } | null): void {
  transaction.setPosition(REBUILD_TXN_ID, (rebuilt?.version ?? -1) + 1);
}

const REPLAY = "replay:";
const METADATA = "meta:";
const METADATA_ID = /^[\w.-]+:meta:/;
const TXN_ID = /^([\w.-]+):(replay:)?(.*)$/s;

/** The id of a `txn` action that holds a position, taken apart. */
export interface PositionId {
  readonly appId: string;
  readonly name: string;
  readonly measure: PositionMeasure;
  readonly isReplayCursor: boolean;
}

/** Undefined for a `txn` that is not a position, such as another engine's. */
export function parsePositionId(txnId: string): PositionId | undefined {
  const [, appId, replay, name = ""] = TXN_ID.exec(txnId) ?? [];
  const type = sourceTypeOfPosition(name);
  return type && { appId, name, measure: type.measure, isReplayCursor: replay !== undefined };
}

export function txnIdOf(appId: string, name: string): string {
  return `${appId}:${name}`;
}

export function replayTxnIdOf(appId: string, name: string): string {
  return txnIdOf(appId, REPLAY + name);
}

export function checkAppId(appId: string): string {
  if (/^[\w.-]+$/.test(appId)) return appId;
  throw new SiltError(
    "usage",
    `--app-id can hold only letters, digits, ".", "_" and "-", not ${JSON.stringify(appId)}`,
  );
}

export function positionIn(snapshot: Snapshot | null, txnId: string): number | undefined {
  const version = snapshot?.txns.get(txnId)?.version;
  return version === undefined || version === UNREAD ? undefined : Number(version);
}

/** The positions of every job. */
export function storedPositions(snapshot: Snapshot): StoredPosition[] {
  const stored: StoredPosition[] = [];
  for (const { appId: txnId, lastUpdated: updatedMs } of snapshot.txns.values()) {
    const id = parsePositionId(txnId);
    const position = positionIn(snapshot, txnId);
    if (!id || id.isReplayCursor || position === undefined) continue;
    const replayingFrom = positionIn(snapshot, replayTxnIdOf(id.appId, id.name));
    stored.push({ appId: id.appId, name: id.name, position, updatedMs, replayingFrom });
  }
  return stored;
}

/** From where to where one batch takes the positions. */
export interface PositionRange {
  /** By `txn` id: the version that the table must have before the commit, and the one that it has afterwards. */
  readonly updates: ReadonlyMap<string, { readonly from: number | undefined; readonly to: number }>;
  /** Where the source read from, by position name. */
  readonly readFrom: ReadonlyMap<string, number | undefined>;
  /** For each position that is being replayed: its cursor before the batch, and its high-water mark. */
  readonly replaying: ReadonlyMap<string, { readonly cursor: number; readonly highWaterMark: number }>;
}

/** A batch as the source gave it, and how it moves the job's positions. */
export interface PlacedBatch {
  readonly input: SourceBatch;
  readonly range: PositionRange;
}

/** One job's positions as they will be once every batch that has been read is committed. */
export class PositionTracker implements Positions {
  /** By `txn` id without the app id. */
  readonly #values = new Map<string, number>();
  readonly #metadata = new Map<string, number>();

  /** With a null `snapshot`, nothing has been read. */
  constructor(private readonly appId: string, snapshot: Snapshot | null) {
    const prefix = txnIdOf(appId, "");
    for (const txnId of snapshot?.txns.keys() ?? []) {
      const position = positionIn(snapshot, txnId);
      if (position !== undefined && txnId.startsWith(prefix)) this.#set(txnId.slice(prefix.length), position);
    }
  }

  get metadata(): ReadonlyMap<string, number> {
    return this.#metadata;
  }

  /** During a replay this is the cursor, unless positions are versions: a cursor is then of another unit. */
  get(name: string): number | undefined {
    const cursor = this.replayCursor(name);
    return cursor !== undefined && sourceTypeOfPosition(name)?.measure !== "version" ? cursor : this.#values.get(name);
  }

  replayCursor(name: string): number | undefined {
    return this.#values.get(REPLAY + name);
  }

  highWaterMark(name: string): number | undefined {
    return this.#values.get(name);
  }

  keys(): string[] {
    return [...this.#values.keys()].filter((name) => sourceTypeOfPosition(name));
  }

  /** Notes that a batch has been read. */
  advance({ positions, metadata }: Pick<SourceBatch, "positions" | "metadata">): PositionRange {
    const readFrom = new Map([...positions.keys()].map((name) => [name, this.get(name)]));
    const replaying = new Map<string, { cursor: number; highWaterMark: number }>();
    const changes = new Map(positions);
    for (const [name, value] of metadata ?? []) changes.set(METADATA + name, value ?? UNREAD);
    for (const [name, reached] of positions) {
      const cursor = this.replayCursor(name);
      const highWaterMark = this.#values.get(name);
      if (cursor === undefined || highWaterMark === undefined) continue;
      replaying.set(name, { cursor, highWaterMark });
      // Only a log is replayed over several batches. A file or a table is read again in one.
      const goesOn = sourceTypeOfPosition(name)?.measure === "offset" && reached < highWaterMark;
      changes.set(name, goesOn ? highWaterMark : reached);
      changes.set(REPLAY + name, goesOn ? reached : UNREAD);
    }
    return { updates: this.#apply(changes), readFrom, replaying };
  }

  /** Starts a replay. The positions are written again unchanged, so that a writer that is running meets a conflict. */
  rewind(cursors: ReadonlyMap<string, number>): PositionRange {
    const changes = new Map<string, number>();
    for (const [name, cursor] of cursors) {
      changes.set(REPLAY + name, cursor);
      changes.set(name, this.#values.get(name)!);
    }
    return { updates: this.#apply(changes), readFrom: new Map(), replaying: new Map() };
  }

  #apply(changes: ReadonlyMap<string, number>): PositionRange["updates"] {
    const updates = new Map<string, { from: number | undefined; to: number }>();
    for (const [name, to] of changes) {
      updates.set(txnIdOf(this.appId, name), { from: this.#values.get(name), to });
      this.#set(name, to);
    }
    return updates;
  }

  #set(name: string, value: number): void {
    const store = (map: Map<string, number>, key: string) => value === UNREAD ? map.delete(key) : map.set(key, value);
    store(this.#values, name);
    if (name.startsWith(METADATA)) store(this.#metadata, name.slice(METADATA.length));
  }
}

/** The table's positions are not those that a batch was read from. Only reading again can fix that. */
export class StalePositions extends SiltError {
  constructor(txnId: string) {
    super("conflict", `another writer moved the position ${txnId}`);
  }
}

/** What one job's source has stored as metadata. */
export function storedMetadata(snapshot: Snapshot, appId: string): ReadonlyMap<string, number> {
  return new PositionTracker(appId, snapshot).metadata;
}

/** The positions that one transaction sets. */
export class PositionClaims {
  readonly #claimed = new Map<string, number>();

  constructor(private readonly transaction: Transaction) {}

  /**
   * Checks that the range starts where the table stands, and moves the table to its end. A writer that moves one of
   * these positions after this check makes the commit itself fail.
   */
  claim({ updates }: PositionRange): void {
    for (const [txnId, { from, to }] of updates) {
      const current = this.#claimed.get(txnId) ?? positionIn(this.transaction.base, txnId) ?? UNREAD;
      if (current !== (from ?? UNREAD)) throw new StalePositions(txnId);
      this.#set(txnId, to);
    }
  }

  /** Throws now if the commit is bound to fail, because `newest` has other positions than the transaction's base. */
  checkAgainst(newest: Snapshot | null): void {
    const moved = this.#claimed.keys().find((id) => positionIn(newest, id) !== positionIn(this.transaction.base, id));
    if (moved !== undefined) throw new StalePositions(moved);
  }

  /** Sets the positions of every job to unread, for a table whose rows are all being replaced. */
  forgetAll(): void {
    for (const txnId of this.transaction.base?.txns.keys() ?? []) {
      if (parsePositionId(txnId) || METADATA_ID.test(txnId)) this.#set(txnId, UNREAD);
    }
  }

  #set(txnId: string, version: number): void {
    this.#claimed.set(txnId, version);
    this.transaction.setPosition(txnId, version);
  }
}
