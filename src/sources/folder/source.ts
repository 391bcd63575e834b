/**
 * Reads the files of a landing folder, in name order, each once it is finished.
 *
 * A file is finished when it has not changed for a quiet period and no process holds it open for writing. It is then
 * hashed, and that fingerprint becomes its position. A known name with another fingerprint has changed.
 */
import { basename, dirname, sep } from "node:path";
import { sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import { LocalStorage } from "../../storage/local.ts";
import { openStorage } from "../../storage/open.ts";
import type { FileInfo, Storage } from "../../storage/storage.ts";
import { contentOf, fingerprintOf } from "./content.ts";
import { compareByCodePoint, filePositionName, isInputFile, isInputFolder, isTableFile } from "./names.ts";
import { OpenWriters } from "./open_writers.ts";
import type { FileBatch, FileMessage, Positions, Source, SourceOptions } from "../source.ts";

const DEFAULT_MAX_FILES = 1000;
const DEFAULT_MAX_BYTES = 128 << 20;
const DEFAULT_SETTLE_MS = 1000;
const POLL_MS = 50;
/** A wait is long once it has lasted this many quiet periods. */
const LONG_WAIT_PERIODS = 3;

export interface FolderSourceOptions extends SourceOptions {
  /** What a known name with new content gets: `take` hands it over again, `warn` only says so. */
  readonly changedFiles: "take" | "warn";
  /** The flag that such a warning recommends. Default: `--replay-from earliest`. */
  readonly redoFlag?: string;
  /** Default: 1,000. */
  readonly maxFilesPerTrigger?: number;
  /** In stored bytes. A larger file is a batch of its own. Default: 128 MiB. */
  readonly maxBytesPerTrigger?: number;
  /** How long a file must stay unchanged to count as finished. Default: 1,000. */
  readonly settleMs?: number;
  /** Absolute locations to leave out, such as a table that lies inside the landing folder. */
  readonly exclude?: readonly string[];
  /** The folder itself, in place of the one at `location`. */
  readonly storage?: Storage;
}

/** The files below a folder in name order, or one file. */
export async function openFolderSource(location: string, options: FolderSourceOptions): Promise<Source<FileBatch>> {
  const landing = await openLanding(location, options);
  const source = new FolderSource(landing, options);
  if (options.bounded) await source.list();
  return source;
}

interface Landing {
  readonly storage: Storage;
  files(): Promise<FileInfo[]>;
}

async function openLanding(location: string, options: FolderSourceOptions): Promise<Landing> {
  const storage = options.storage ?? await openStorage(location);
  if (!options.storage && await storage.stat("")) {
    const parent = await openStorage(dirname(storage.location));
    const name = basename(storage.location);
    return { storage: parent, files: () => parent.stat(name).then((file) => file ? [file] : []) };
  }
  // Only a local folder can be missing: in an object store, a folder with no files is the same as none.
  if (storage instanceof LocalStorage) {
    const info = await Deno.stat(storage.location).catch(() => null);
    if (!info) {
      const hint = /^[\w.-]+:\d+(,[\w.-]+:\d+)*\/[^/]+$/.test(location) ? `; a topic is kafka://${location}` : "";
      throw new SiltError("not-found", `cannot read ${storage.location}: no such file or folder${hint}`);
    }
    if (!info.isDirectory) {
      throw new SiltError("usage", `cannot read ${storage.location}: give a plain file or a folder`);
    }
  }
  const portable = (path: string) => path.replaceAll(sep, "/").replace(/\/+$/, "");
  const excluded = new Set(options.exclude?.map(portable));
  const root = portable(storage.location);
  const included = (path: string) => !excluded.has(`${root}/${path}`);
  const files = async () => {
    const tables = new Set<string>();
    const all = await storage.walk("", (path) => {
      if (path.endsWith("/_delta_log")) tables.add(path.slice(0, -"_delta_log".length));
      return isInputFolder(path) && included(path);
    });
    return all.filter(({ path }) => isInputFile(path) && included(path) && !isTableFile(path, tables));
  };
  return { storage, files };
}

/** What this process has learnt about one file. It is only a cache: positions alone say what has been taken. */
class FileState {
  /** Of the content that `file` describes, once it has been hashed. */
  fingerprint: number | null = null;
  waitingSinceMs: number | null = null;
  #unchangedSinceMs = performance.now();
  #lookedAtMs = Date.now();
  /** The file changed after a look, yet is dated before it: its time comes from another clock, or from a copy. */
  #backdated = false;
  /** The latest warning's subject, so that no poll repeats it. */
  warnedOf: string | null = null;

  constructor(public file: FileInfo) {}

  update(file: FileInfo): void {
    if (file.stamp !== this.file.stamp) {
      this.file = file;
      this.fingerprint = null;
      this.#unchangedSinceMs = performance.now();
      this.#backdated = file.modifiedMs < this.#lookedAtMs;
    }
    this.#lookedAtMs = Date.now();
  }

  isQuietFor(settleMs: number): boolean {
    if (performance.now() - this.#unchangedSinceMs >= settleMs) return true;
    return !this.#backdated && Date.now() - this.file.modifiedMs >= settleMs;
  }
}

/** What to do about a file. `full` means that it belongs to the next batch. */
type Verdict = "take" | "skip" | "wait" | "full";

/** One call of `read`. */
interface ReadState {
  readonly positions: Positions;
  readonly signal: AbortSignal | undefined;
  readonly files: (FileInfo & { fingerprint: number })[];
  takenBytes: number;
  writers: OpenWriters;
}

class FolderSource implements Source<FileBatch> {
  readonly #settleMs: number;
  /** In name order. */
  #states: FileState[] = [];

  constructor(private readonly landing: Landing, private readonly options: FolderSourceOptions) {
    this.#settleMs = options.settleMs ?? DEFAULT_SETTLE_MS;
  }

  async list(): Promise<void> {
    const files = (await this.landing.files()).sort((a, b) => compareByCodePoint(a.path, b.path));
    const known = new Map(this.#states.map((state) => [state.file.path, state]));
    this.#states = files.map((file) => {
      const state = known.get(file.path) ?? new FileState(file);
      state.update(file);
      return state;
    });
  }

  async read(positions: Positions, signal?: AbortSignal): Promise<FileBatch | null> {
    if (!this.options.bounded) await this.list();
    const read: ReadState = { positions, signal, files: [], takenBytes: 0, writers: new OpenWriters() };
    let remaining = 0;
    let stopped = false;
    for (const state of this.#states) {
      const position = positionOf(state.file, positions);
      if (position === state.fingerprint) continue;
      if (!stopped) {
        const verdict = await this.#awaitVerdict(state, read);
        if (signal?.aborted) return null;
        if (verdict === "take") {
          read.files.push({ ...state.file, fingerprint: state.fingerprint! });
          read.takenBytes += state.file.sizeBytes;
        }
        stopped = verdict === "wait" || verdict === "full";
      }
      // A known file that has not been hashed yet has most likely not changed.
      const due = position === undefined || (state.fingerprint !== null && this.options.changedFiles === "take");
      if (stopped && due) remaining += state.file.sizeBytes;
    }
    if (read.files.length === 0) return null;
    return {
      kind: "files",
      messages: read.files.map((file) => this.#messageOf(file)),
      positions: new Map(read.files.map((file) => [filePositionName(file.path), file.fingerprint])),
      remaining,
      taken: read.takenBytes,
    };
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  /** A bounded source sits out a wait, unless it is long and there are files to commit in the meantime. */
  async #awaitVerdict(state: FileState, read: ReadState): Promise<Verdict> {
    while (!read.signal?.aborted) {
      const verdict = await this.#judge(state, read);
      if (verdict !== "wait") {
        state.waitingSinceMs = null;
        return verdict;
      }
      state.waitingSinceMs ??= performance.now();
      const long = performance.now() - state.waitingSinceMs > LONG_WAIT_PERIODS * this.#settleMs;
      if (long) this.#warnOnce(state, "wait", "is still being written: waiting for it, and later files wait too");
      if (!this.options.bounded || (long && read.files.length > 0)) break;
      await sleep(long ? Math.max(POLL_MS, this.#settleMs / 2) : POLL_MS, read.signal);
      read.writers = new OpenWriters();
    }
    return "wait";
  }

  async #judge(state: FileState, read: ReadState): Promise<Verdict> {
    const { bounded, changedFiles, maxFilesPerTrigger = DEFAULT_MAX_FILES } = this.options;
    const { maxBytesPerTrigger = DEFAULT_MAX_BYTES } = this.options;
    const { storage } = this.landing;
    if (read.files.length >= maxFilesPerTrigger) return "full";
    const position = positionOf(state.file, read.positions);
    const onlyWarns = position !== undefined && changedFiles === "warn";
    if (onlyWarns && state.fingerprint !== null) return this.#warnOfChange(state);

    // The listing predates the hashing of earlier files, and in a bounded run dates from its start.
    const file = await storage.stat(state.file.path);
    if (file === null) return "skip";
    state.update(file);
    if (read.files.length > 0 && read.takenBytes + file.sizeBytes > maxBytesPerTrigger) return "full";
    // A file that will not be taken holds up no other, and a bounded source has no later chance to warn of it.
    if (!(onlyWarns && bounded) && !this.#isFinished(state, read)) return onlyWarns ? "skip" : "wait";

    state.fingerprint ??= await fingerprintOf(storage, file, read);
    if (state.fingerprint === position || read.signal?.aborted) return "skip";
    if (onlyWarns) return bounded || state.fingerprint !== null ? this.#warnOfChange(state) : "skip";
    if (state.fingerprint === null) return "wait";
    if (file.sizeBytes > 0) return "take";
    // It gets no position, so whatever is written to it later is new input.
    this.#warnOnce(state, "empty", "is empty: it will be taken once it has content");
    return "skip";
  }

  #isFinished(state: FileState, read: ReadState): boolean {
    const { storage } = this.landing;
    // An object appears whole or not at all.
    if (storage.location.startsWith("s3://")) return true;
    // A fingerprint proves that the file was finished, so the search for open writers can be skipped.
    if (state.fingerprint !== null) return true;
    if (!state.isQuietFor(this.#settleMs)) return false;
    return !(storage instanceof LocalStorage && read.writers.holds(`${storage.location}/${state.file.path}`));
  }

  #warnOfChange(state: FileState): Verdict {
    this.#warnOnce(
      state,
      `content ${state.fingerprint}`,
      "has changed since it was ingested, and is not taken again: save it under a new name to add its rows, " +
        `or use ${this.options.redoFlag ?? "--replay-from earliest"} to replace the rows it gave`,
    );
    return "skip";
  }

  #warnOnce(state: FileState, subject: string, text: string): void {
    if (state.warnedOf !== subject) this.options.warn(`${JSON.stringify(state.file.path)} ${text}`);
    state.warnedOf = subject;
  }

  #messageOf(file: FileInfo & { fingerprint: number }): FileMessage {
    const value = contentOf(this.landing.storage, file);
    return { source: file.path, value };
  }
}

/** The fingerprint of the content that was taken. A restore marks a file as unread with a negative position. */
function positionOf(file: FileInfo, positions: Positions): number | undefined {
  const position = positions.get(filePositionName(file.path));
  return position !== undefined && position >= 0 ? position : undefined;
}
