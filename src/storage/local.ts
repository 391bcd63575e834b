/**
 * Storage in a folder on a local disk.
 *
 * A Delta commit needs a put-if-absent that is atomic and durable:
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#delta-log-entries
 * A write takes these steps, so that a crash leaves the whole file or none:
 *
 * 1. Make the folder, and sync its entry in its parent.
 * 2. Write a hidden temporary file in it, and sync that.
 * 3. Give the file its name. `write` renames it, which replaces any other. `create` makes a hard link, which fails if
 *    the name is taken: of several writers, exactly one succeeds.
 * 4. Sync the folder, which makes the name durable.
 *
 * A data file is written under its own name, since only a later commit makes it part of the table.
 */
import { dirname, join, resolve } from "node:path";
import { mapLimited } from "../async.ts";
import { type ErrorKind, isKind, messageOf, SiltError } from "../errors.ts";
import type { ByteRange, FileInfo, Storage, StreamOptions, WriteOptions } from "./storage.ts";

const STREAM_CHUNK_BYTES = 1 << 20;
/** Less is written sooner than another thread is woken for it. More would keep the workers waiting for this one. */
const MIN_ASYNC_WRITE_BYTES = 1 << 20;
const STATS_AT_ONCE = 32;
/** What Deno puts in a name for bytes that are not UTF-8. The name then leads nowhere. */
const REPLACEMENT_CHARACTER = "\ufffd";

/** The file system must have hard links. */
export class LocalStorage implements Storage {
  readonly location: string;
  /** Folders that exist and whose own entries are durable. */
  readonly #folders = new Map<string, Promise<void>>();

  constructor(folder: string) {
    this.location = resolve(folder);
  }

  read(path: string, range?: ByteRange): Promise<Uint8Array> {
    return this.#withPath("read", path, async (absolute) => {
      if (!range) return await Deno.readFile(absolute);
      using file = await Deno.open(absolute);
      file.seekSync(range.start, Deno.SeekMode.Start);
      // A damaged log can ask for any range, so the file's own size bounds the buffer.
      const end = Math.min(range.end, file.statSync().size);
      return await fill(file, new Uint8Array(Math.max(0, end - range.start)));
    });
  }

  async *stream(path: string, options: StreamOptions = {}): AsyncIterable<Uint8Array> {
    const { isTransient, chunkBytes: wantedBytes = STREAM_CHUNK_BYTES } = options;
    using file = await this.#withPath("read", path, (absolute) => Deno.open(absolute));
    // One byte more than a small file holds, so that the first read also finds its end.
    const chunkBytes = Math.min(wantedBytes, Math.max(4096, file.statSync().size + 1));
    const reused: Uint8Array[] = [];
    const read = (turn: number) => {
      if (!isTransient || turn < 2) reused[turn % 2] = new Uint8Array(chunkBytes);
      return this.#withPath("read", path, () => fill(file, reused[turn % 2]));
    };
    // The next chunk is read while the caller works on this one.
    let next = read(0);
    try {
      for (let turn = 1;; turn++) {
        const chunk = await next;
        const isLast = chunk.length < chunkBytes;
        if (!isLast) next = read(turn);
        // A failure is thrown when its turn comes.
        next.catch(() => {});
        if (chunk.length > 0) yield chunk;
        if (isLast) return;
      }
    } finally {
      await next.catch(() => {});
    }
  }

  async stat(path: string): Promise<FileInfo | null> {
    const info = await orMissing(this.#withPath("read", path, (absolute) => Deno.stat(absolute)));
    return info?.isFile ? fileInfo(path, info) : null;
  }

  write(path: string, bytes: Uint8Array, { isUnlisted }: WriteOptions = {}): Promise<void> {
    return this.#withPath("write", path, (absolute) => {
      return isUnlisted
        ? this.#writeNew(absolute, bytes, { syncsName: true })
        : this.#writeAtomically(absolute, bytes, Deno.renameSync);
    });
  }

  create(path: string, bytes: Uint8Array): Promise<boolean> {
    return this.#withPath("write", path, async (absolute) => {
      let created = true;
      // A rename would replace the other writer's file, and an exclusive open would show ours half-written.
      await this.#writeAtomically(absolute, bytes, (temporary) => {
        try {
          Deno.linkSync(temporary, absolute);
        } catch (error) {
          if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
          created = false;
        }
        Deno.removeSync(temporary);
      });
      return created;
    });
  }

  async list(folder: string, after = ""): Promise<string[]> {
    const entries = await this.#entries(folder);
    return entries.filter((entry) => !entry.isDirectory && entry.name > after).map((entry) => entry.name).sort();
  }

  async walk(
    folder: string,
    enter: (path: string) => boolean = () => true,
    onBadName?: (path: string) => void,
  ): Promise<FileInfo[]> {
    const files: FileInfo[] = [];
    const visit = async (parent: string, ancestors: readonly string[], throughLink: boolean) => {
      const real = await orMissing(this.#withPath("list", parent, (absolute) => Deno.realPath(absolute)));
      // A link that leads back to a folder above would never end.
      if (real === null || ancestors.includes(real)) return;
      const entries = await this.#entries(parent);
      const paths = entries.map(({ name }) => parent === "" ? name : `${parent}/${name}`);
      const infos = await mapLimited(
        paths,
        STATS_AT_ONCE,
        (path) => orMissing(this.#withPath("read", path, (absolute) => Deno.stat(absolute))),
      );
      for (const [index, info] of infos.entries()) {
        const linked = throughLink || entries[index].isSymlink;
        if (info?.isFile) files.push({ ...fileInfo(paths[index], info), linked });
        else if (info?.isDirectory && enter(paths[index])) await visit(paths[index], [...ancestors, real], linked);
        else if (!info && entries[index].name.includes(REPLACEMENT_CHARACTER)) onBadName?.(paths[index]);
      }
    };
    await visit(folder, [], false);
    return files;
  }

  async delete(path: string): Promise<void> {
    await orMissing(this.#withPath("delete", path, (absolute) => Deno.remove(absolute)));
  }

  async #entries(folder: string): Promise<Deno.DirEntry[]> {
    const read = (absolute: string) => Promise.resolve([...Deno.readDirSync(absolute)]);
    return await orMissing(this.#withPath("list", folder, read)) ?? [];
  }

  /** Writes and syncs a hidden file beside `absolute`, lets `giveName` give it its real name, and syncs that name. */
  async #writeAtomically(
    absolute: string,
    bytes: Uint8Array,
    giveName: (temporary: string, absolute: string) => void,
  ): Promise<void> {
    const folder = dirname(absolute);
    const temporary = join(folder, `.${crypto.randomUUID()}.tmp`);
    await this.#writeNew(temporary, bytes);
    try {
      giveName(temporary, absolute);
    } catch (error) {
      await Deno.remove(temporary).catch(() => {});
      throw error;
    }
    await syncFolder(folder);
  }

  /** Creates, writes and syncs a file. If that fails, it leaves none. */
  async #writeNew(absolute: string, bytes: Uint8Array, { syncsName = false } = {}): Promise<void> {
    using file = await this.#createIn(dirname(absolute), absolute);
    try {
      for (let done = 0; done < bytes.length;) {
        const rest = bytes.subarray(done);
        done += rest.length < MIN_ASYNC_WRITE_BYTES ? file.writeSync(rest) : await file.write(rest);
      }
      await Promise.all([file.syncData(), syncsName && syncFolder(dirname(absolute))]);
    } catch (error) {
      await Deno.remove(absolute).catch(() => {});
      throw error;
    }
  }

  async #createIn(folder: string, absolute: string): Promise<Deno.FsFile> {
    const open = async () => {
      await this.#ensureFolder(folder);
      return Deno.openSync(absolute, { write: true, createNew: true });
    };
    try {
      return await open();
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      // Another engine's vacuum removes empty partition folders.
      this.#folders.delete(folder);
      return await open();
    }
  }

  #ensureFolder(folder: string): Promise<void> {
    let ready = this.#folders.get(folder);
    if (!ready) {
      ready = this.#makeFolder(folder);
      this.#folders.set(folder, ready);
      ready.catch(() => this.#folders.delete(folder));
    }
    return ready;
  }

  async #makeFolder(folder: string): Promise<void> {
    const parent = dirname(folder);
    // Inside the root a folder is synced even if it exists: its maker may have died before doing so.
    const inside = folder.length > this.location.length;
    // Deno's permissions may end at the root. What lies above it is then neither ours to make nor to sync.
    const outOfReach = (error: unknown) => !inside && error instanceof Deno.errors.NotCapable;
    if (parent === folder) return;
    if (!inside) {
      const exists = await Deno.stat(folder).then((info) => info.isDirectory, outOfReach);
      if (exists) return;
    }
    await this.#ensureFolder(parent);
    Deno.mkdirSync(folder, { recursive: true });
    try {
      await syncFolder(parent);
    } catch (error) {
      if (!outOfReach(error)) throw error;
    }
  }

  /** Runs `action` on the absolute path, and turns its failure into a `SiltError` that names the verb and the path. */
  async #withPath<T>(verb: string, path: string, action: (absolute: string) => Promise<T>): Promise<T> {
    const absolute = resolve(this.location, path);
    try {
      return await action(absolute);
    } catch (error) {
      const cause = messageOf(error).replace(/ \(os error \d+\).*/s, "");
      throw new SiltError(classifyError(error, verb), `cannot ${verb} ${absolute}: ${cause}`, { cause: error });
    }
  }
}

function classifyError(error: unknown, verb: string): ErrorKind {
  const { NotFound, NotADirectory, AlreadyExists, IsADirectory, PermissionDenied, NotCapable } = Deno.errors;
  const isOneOf = (...classes: (new () => Error)[]) => classes.some((kind) => error instanceof kind);
  if (verb !== "write" && isOneOf(NotFound, NotADirectory)) return "not-found";
  if (isOneOf(NotFound, NotADirectory, AlreadyExists, IsADirectory, PermissionDenied, NotCapable)) return "refused";
  return /read-only|name too long/i.test(messageOf(error)) ? "refused" : "unavailable";
}

function orMissing<T>(result: Promise<T>): Promise<T | null> {
  return result.catch((error) => isKind(error, "not-found") ? null : Promise.reject(error));
}

function fileInfo(path: string, info: Deno.FileInfo): FileInfo {
  const modifiedMs = info.mtime?.getTime() ?? 0;
  // An inode number beyond 2^53 comes rounded, and could be that of another file.
  const inode = Number.isSafeInteger(info.ino) ? info.ino : null;
  return {
    path,
    sizeBytes: info.size,
    modifiedMs,
    stamp: [info.size, modifiedMs, info.ctime?.getTime(), info.ino].join(),
    identity: inode ? { inode, device: info.dev, bornMs: info.birthtime?.getTime() || null } : undefined,
  };
}

/** Reads until `buffer` is full or the file ends, and returns the part that was filled. */
async function fill(file: Deno.FsFile, buffer: Uint8Array): Promise<Uint8Array> {
  let filled = 0;
  while (filled < buffer.length) {
    const count = await file.read(buffer.subarray(filled));
    if (count === null) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}

async function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder, and NTFS journals its entries.
  if (Deno.build.os === "windows") return;
  using handle = Deno.openSync(folder);
  await handle.sync();
}
