/**
 * Turns one identified listing into one batch: notes where known files now lie, and decides for each file that has
 * something new whether it is taken, waited for or left behind.
 *
 * A file is *finished* when it has not changed for a quiet period and no process holds it open for writing. One that is
 * not holds up those after it for a few periods. Then it is *overdue*: its whole lines are taken, if it has lines.
 */
import { ArchivedError } from "../../storage/archived.ts";
import { LocalStorage } from "../../storage/local.ts";
import type { FileMessage } from "../source.ts";
import type { Match } from "./identify.ts";
import type { KnownFile, Ledger } from "./ledger.ts";
import { Cause } from "./left_behind.ts";
import type { ListedFile } from "./listed_file.ts";
import { compareNames, filePositionName } from "./names.ts";
import type { OpenWriters } from "./open_writers.ts";
import type { FolderSourceOptions } from "./options.ts";
import { gainedLines, type Part, wholeFile, wholeLines } from "./part.ts";

const DEFAULT_MAX_FILES = 1000;
const DEFAULT_MAX_BYTES = 128 << 20;
const DEFAULT_SETTLE_MS = 1000;
/** In quiet periods: when a file is overdue, and when a bounded run gives up on one that has no whole lines. */
const OVERDUE_PERIODS = 3;
const GIVE_UP_PERIODS = 10;
/** In quiet periods: how long the copy of a known object waits to see whether the original is deleted. */
const MOVE_PERIODS = 5;

export interface PlanRequest {
  readonly options: FolderSourceOptions;
  readonly ledger: Ledger;
  readonly matches: readonly Match[];
  readonly writers: OpenWriters;
  /** False for a caller that keeps only positions. A file is then always taken whole. */
  readonly keepsMetadata: boolean;
  /** The names in the last batch, which may not be committed yet. */
  readonly inFlight: ReadonlySet<string>;
  /** Whether this run is to take what the file has. */
  isInRun(match: Match): boolean;
  warnOnce(file: ListedFile, text: string): void;
}

/** `wait` stops the batch until a later look. `block` leaves the files after this one behind. */
type Verdict = "go on" | "wait" | "block";

export class BatchPlan {
  readonly messages: FileMessage[] = [];
  readonly positions = new Map<string, number>();
  /** By location. */
  readonly leftBehind = new Map<string, Cause>();
  takenBytes = 0;
  remainingBytes = 0;
  /** Why some files were not looked at. */
  stoppedBy: "full" | "wait" | null = null;

  readonly #options: FolderSourceOptions;
  readonly #ledger: Ledger;
  readonly #settleMs: number;
  #knownFingerprints: Set<number> | undefined;

  constructor(private readonly request: PlanRequest) {
    this.#options = request.options;
    this.#ledger = request.ledger;
    this.#settleMs = request.options.settleMs ?? DEFAULT_SETTLE_MS;
  }

  async fill(): Promise<void> {
    const { maxFilesPerTrigger = DEFAULT_MAX_FILES, maxBytesPerTrigger = DEFAULT_MAX_BYTES } = this.#options;
    const due: Match[] = [];
    for (const match of this.request.matches) {
      if (await this.#noteAndCheckDue(match) && this.request.isInRun(match)) due.push(match);
    }
    due.sort(compareMatches);
    let isBlocked = false;
    for (const match of due) {
      const { file } = match;
      const isTooLarge = this.messages.length > 0 && this.takenBytes + file.info.sizeBytes > maxBytesPerTrigger;
      if (!isBlocked && (this.messages.length >= maxFilesPerTrigger || isTooLarge)) this.stoppedBy ??= "full";
      if (isBlocked) {
        this.leftBehind.set(file.location, Cause.behindUnfinished);
      } else if (this.stoppedBy === null) {
        const verdict = await this.#judge(match).catch((error) => {
          if (!(error instanceof ArchivedError)) throw error;
          return this.#leave(file, Cause.archived);
        });
        isBlocked = verdict === "block";
        if (verdict === "wait") this.stoppedBy = "wait";
      }
      if (this.stoppedBy !== null) this.remainingBytes += file.info.sizeBytes;
      // Unfinished files are waited for side by side, not one after another.
      if (this.stoppedBy === "wait" && !this.#looksFinished(file)) file.waitingSinceMs ??= performance.now();
    }
  }

  /** Notes where a known file is. Returns whether the file may have something to give. */
  async #noteAndCheckDue(match: Match): Promise<boolean> {
    const { file } = match;
    if (match.kind === "new") return true;
    if (match.kind === "unknown") {
      this.#leave(file, match.cause);
      return false;
    }
    const { known } = match;
    if (match.kind === "rewritten" && known.facts.isGone) return true;
    this.#ledger.move(known, file.location);
    const isDealtWith = known.facts.stamp === file.stamp;
    if (!isDealtWith || known.facts.isGone) this.#ledger.update(known, { inode: file.inode, isGone: false });
    if (known.isReplaying) return true;
    if (match.kind === "continued") {
      const { takenBytes, isInflated } = match.overlap;
      const isAllTaken = takenBytes === (isInflated ? await file.inflated() : file.info)?.sizeBytes;
      const stamp = isAllTaken ? file.stamp : undefined;
      this.#ledger.update(known, { sizeBytes: takenBytes, stamp, isRewritten: false, isSplit: false });
      return !isAllTaken;
    }
    if (isDealtWith && (known.facts.isRewritten || known.facts.isSplit)) this.#leaveChanged(file, known);
    return !isDealtWith;
  }

  async #judge(match: Match): Promise<Verdict> {
    const { file } = match;
    const isFinished = !await file.hasChanged() && this.#looksFinished(file);
    if (!isFinished) return await this.#judgeUnfinished(match);
    file.waitingSinceMs = null;
    if (file.info.sizeBytes === 0) {
      // Nothing is noted, so whatever is written to it later is new input.
      this.request.warnOnce(file, "is empty: it will be taken once it has content");
      return "go on";
    }
    const known = match.kind === "new" ? undefined : match.known;
    if (!known) return await this.#takeNew(file);
    const isNewInPlace = match.kind === "rewritten" && known.facts.isGone;
    if (known.isReplaying && !isNewInPlace) return this.#take(file, { known, part: await wholeFile(file) });
    if (match.kind === "continued" && this.#takesParts) {
      const part = await gainedLines(file, match);
      if (part) return this.#take(file, { known, part });
    }

    // The table can say what the old content gave only once that is committed.
    if (this.request.inFlight.has(known.name) && this.#options.gaveNoRows) return "wait";
    const corrects = await this.#options.gaveNoRows?.(known.name, known.fingerprint);
    if (corrects || this.#options.changedFiles === "take") {
      return this.#take(file, { known, part: await wholeFile(file), corrects });
    }
    if (isNewInPlace) return await this.#takeNew(file);
    const isSplit = match.kind === "continued" && this.#takesParts;
    this.#ledger.update(known, { stamp: file.stamp, isSplit, isRewritten: !isSplit });
    return this.#leaveChanged(file, known);
  }

  async #judgeUnfinished(match: Match): Promise<Verdict> {
    const { file } = match;
    const { bounded, changedFiles } = this.#options;
    file.waitingSinceMs ??= performance.now();
    const periods = (performance.now() - file.waitingSinceMs) / Math.max(this.#settleMs, 1);
    // A file that will not be taken holds up no other.
    if (match.kind === "rewritten" && changedFiles === "warn" && !bounded && periods < OVERDUE_PERIODS) return "go on";
    if (periods < OVERDUE_PERIODS) return "wait";
    if (file.info.sizeBytes === 0) return "go on";

    const known = match.kind === "new" ? undefined : match.known;
    const isNew = !known || (match.kind === "rewritten" && known.facts.isGone);
    const startsOver = isNew || known.isReplaying || (match.kind === "rewritten" && changedFiles === "take");
    if (
      match.kind === "rewritten" && !startsOver &&
      !await this.#options.gaveNoRows?.(match.known.name, match.known.fingerprint)
    ) {
      this.#ledger.update(match.known, { isRewritten: true, stamp: undefined });
      return this.#leaveChanged(file, match.known);
    }
    const start = match.kind === "continued" && !startsOver ? match : undefined;
    const part = this.#takesParts && (startsOver || start) ? await wholeLines(file, start) : null;
    if (part) this.#take(file, { known: isNew ? undefined : known, part });
    if (part && !part.leavesRest) return "go on";
    if (!part && !start && bounded && periods < GIVE_UP_PERIODS) return "wait";
    this.#leave(file, Cause.unfinished);
    return changedFiles === "take" ? "block" : "go on";
  }

  get #takesParts(): boolean {
    return this.request.keepsMetadata && !this.#options.keepsRaw;
  }

  #looksFinished(file: ListedFile): boolean {
    const { storage } = file;
    if (storage.filesAppearWhole) return true;
    if (!file.isQuietFor(this.#settleMs)) return false;
    return !(storage instanceof LocalStorage && this.request.writers.holds(`${storage.location}/${file.path}`));
  }

  async #takeNew(file: ListedFile): Promise<Verdict> {
    this.#options.expectFile?.(file.info.sizeBytes);
    const part = await wholeFile(file);
    // An object is moved by a copy and then a delete. Between the two it looks like a copy.
    if (file.inode === undefined && this.request.keepsMetadata && !file.isQuietFor(MOVE_PERIODS * this.#settleMs)) {
      this.#knownFingerprints ??= new Set(
        this.request.matches.flatMap((match) => match.kind === "new" ? [] : match.known?.fingerprint ?? []),
      );
      if (this.#knownFingerprints.has(part.taken.fingerprint)) return "wait";
    }
    return this.#take(file, { part });
  }

  #take(file: ListedFile, { known, part, corrects }: { known?: KnownFile; part: Part; corrects?: boolean }): Verdict {
    const { taken: { sizeBytes, fingerprint }, value, takenBytes, leavesRest } = part;
    known ??= this.#ledger.add(file.path, fingerprint);
    this.#ledger.move(known, file.location);
    const stamp = leavesRest ? undefined : file.stamp;
    this.#ledger.update(known, {
      sizeBytes,
      stamp,
      inode: file.inode,
      isGone: false,
      isRewritten: false,
      isSplit: false,
    });
    this.messages.push({ source: known.name, value, takenBytes, corrects });
    this.positions.set(filePositionName(known.name), fingerprint);
    this.takenBytes += sizeBytes;
    return "go on";
  }

  #leaveChanged(file: ListedFile, { facts }: KnownFile): Verdict {
    const { isAggregate } = this.#options;
    if (facts.isSplit) return this.#leave(file, isAggregate ? Cause.splitLineInAggregate : Cause.splitLine);
    return this.#leave(file, isAggregate ? Cause.changedInAggregate : Cause.changed);
  }

  #leave(file: ListedFile, cause: Cause): Verdict {
    this.leftBehind.set(file.location, cause);
    return "go on";
  }
}

/** A replay first, then lines that known files have gained, which precede those of a rotation's new file. Each by name. */
function compareMatches(a: Match, b: Match): number {
  const keyOf = (match: Match) => match.kind === "new" ? match.file.path : match.known?.name ?? match.file.path;
  const rankOf = (match: Match) => {
    if (match.kind !== "new" && match.known?.isReplaying) return 0;
    return match.kind === "continued" ? 1 : 2;
  };
  return rankOf(a) - rankOf(b) || compareNames(keyOf(a), keyOf(b));
}
