/**
 * Positions, kept as `txn` actions. Their app ids are a stored format: `APP:NAME`, where NAME is the source's own name
 * for the position (see `Positions`), or `replay:` and that name for the cursor of a replay under way.
 */
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import type { Positions } from "../../sources/source.ts";
import { UNREAD } from "../../table/maintenance/restore.ts";
import type { Transaction } from "../../table/transaction.ts";

export const DEFAULT_APP_ID = "silt";
const REPLAY = "replay:";
const POSITION = /^([\w.-]+):((?:replay:)?(?:kafka|file|delta):.*)$/s;

export interface StoredPosition {
  readonly appId: string;
  readonly name: string;
  readonly position: number;
  readonly updatedMs?: number;
  /** The cursor of a replay that is not finished. */
  readonly replayingFrom?: number;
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

export function storedPositions(snapshot: Snapshot): StoredPosition[] {
  return [...snapshot.txns.values()].flatMap(({ appId: txnId, lastUpdated: updatedMs }) => {
    const [, appId, name] = POSITION.exec(txnId) ?? [];
    const position = positionIn(snapshot, txnId);
    if (name === undefined || name.startsWith(REPLAY) || position === undefined) return [];
    return [{ appId, name, position, updatedMs, replayingFrom: positionIn(snapshot, `${appId}:${REPLAY}${name}`) }];
  });
}

/** Marks the positions of every job as unread, for a table whose rows are all being replaced. */
export function forgetPositions(transaction: Transaction): void {
  for (const txnId of transaction.base?.txns.keys() ?? []) {
    if (POSITION.test(txnId)) transaction.setPosition(txnId, UNREAD);
  }
}

/** How one batch moves the positions. */
export interface Move {
  /** The `txn` versions to commit, and what the table must have before that, by app id. */
  readonly updates: ReadonlyMap<string, { readonly from: number | undefined; readonly to: number }>;
  /** Where the source read from, by position name. */
  readonly readFrom: ReadonlyMap<string, number | undefined>;
  /** For each position that is being replayed: its cursor before the batch, and its high-water mark. */
  readonly replaying: ReadonlyMap<string, { readonly cursor: number; readonly mark: number }>;
}

/** One job's positions as they will be once every batch that has been read is committed. */
export class PositionBook implements Positions {
  readonly #values = new Map<string, number>();

  constructor(private readonly appId: string, snapshot: Snapshot | null) {
    for (const txnId of snapshot?.txns.keys() ?? []) {
      const position = positionIn(snapshot, txnId);
      if (position !== undefined && txnId.startsWith(`${appId}:`)) {
        this.#values.set(txnId.slice(appId.length + 1), position);
      }
    }
  }

  /** A cursor stands in for its position. An upstream table's cursor is a time, which that source asks for by name. */
  get(name: string): number | undefined {
    return (name.startsWith("delta:") ? undefined : this.#values.get(REPLAY + name)) ?? this.#values.get(name);
  }

  replayCursor(name: string): number | undefined {
    return this.#values.get(REPLAY + name);
  }

  keys(): string[] {
    return [...this.#values.keys()].filter((name) => /^(kafka|file|delta):/.test(name));
  }

  /** The high-water position, which a replay never lowers. */
  mark(name: string): number | undefined {
    return this.#values.get(name);
  }

  advance(positions: ReadonlyMap<string, number>): Move {
    const readFrom = new Map([...positions.keys()].map((name) => [name, this.get(name)]));
    const replaying = new Map<string, { cursor: number; mark: number }>();
    const changes = new Map(positions);
    for (const [name, reached] of positions) {
      const cursor = this.#values.get(REPLAY + name);
      const mark = this.#values.get(name);
      if (cursor === undefined || mark === undefined) continue;
      replaying.set(name, { cursor, mark });
      const behind = name.startsWith("kafka:") && reached < mark;
      changes.set(name, behind ? mark : reached).set(REPLAY + name, behind ? reached : UNREAD);
    }
    return { updates: this.#apply(changes), readFrom, replaying };
  }

  /** Sets cursors. The marks are written again unchanged, so that a writer that is running meets a conflict. */
  rewind(cursors: ReadonlyMap<string, number>): Move {
    const changes = new Map(
      [...cursors].flatMap(([name, cursor]): [string, number][] => [[REPLAY + name, cursor], [name, this.mark(name)!]]),
    );
    return { updates: this.#apply(changes), readFrom: new Map(), replaying: new Map() };
  }

  #apply(changes: ReadonlyMap<string, number>): Move["updates"] {
    const updates = new Map(
      [...changes].map(([name, to]) => [`${this.appId}:${name}`, { from: this.#values.get(name), to }]),
    );
    for (const [name, to] of changes) {
      if (to === UNREAD) this.#values.delete(name);
      else this.#values.set(name, to);
    }
    return updates;
  }
}

/** Thrown when the table's positions are not those that a batch was read from. Only reading again can mend that. */
export class StalePositions extends SiltError {
  constructor(txnId: string) {
    super("conflict", `another writer moved the position ${txnId}`);
  }
}

/** A writer that moves one of these positions after this check makes the commit itself fail. */
export function claimPositions(transaction: Transaction, { updates }: Move): void {
  for (const [txnId, { from, to }] of updates) {
    if (positionIn(transaction.base, txnId) !== from) throw new StalePositions(txnId);
    transaction.setPosition(txnId, to);
  }
}
